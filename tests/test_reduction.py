import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from small_nets import bundled, flexible, grid_of, line, random_grid, two_buses

import psoopf as po


def test_one_line_gives_the_textbooks_coefficient():
    # A slack at 110 kV sends P through 6 Ω, which loses P²·R/V².
    losses = po.reduce(two_buses(r=6, x=1e-6)).losses
    assert (losses.b[0, 0], losses.b0[0], losses.b00[0]) == approx((6 / 110**2, 0, 0), abs=1e-8)


@pytest.mark.parametrize("case", ["ieee30", "rts24"])
def test_the_losses_match_the_load_flow_at_the_point_and_near_it(case):
    grid = bundled(case)
    point = po.solve(grid, "ipopt")
    fleet = po.reduce(grid, point)
    reduced = po.audit(fleet, point.p_mw, tolerance=1e-4)
    assert (reduced.loss_mw, reduced.cost) == approx((point.loss_mw, point.cost))
    assert reduced.feasible
    moved = po.audit(
        grid, point, dispatch=point.p_mw * np.random.default_rng(0).uniform(0.97, 1.03, len(point.p_mw))
    )
    assert po.audit(fleet, moved.p_mw).loss_mw == approx(moved.loss_mw, rel=0.01)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_on_any_network_the_reduced_case_balances_at_its_point(seed):
    grid = random_grid(seed)
    full = po.audit(grid)
    p_mw = np.atleast_2d(full.p_mw)[:, [unit.sign > 0 for unit in grid.units]]
    balance = po.audit(po.reduce(grid), p_mw).tables["balance"]
    assert balance["balance_error_mw"][-1] == approx(0, abs=1e-5)  # the last hour is the peak


def test_each_island_is_an_area_with_its_own_losses():
    net = two_buses(r=6)
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 2, min_p_mw=0, max_p_mw=9)
    line(net, 2, 3, r=1, x=1)
    pp.create_load(net, 3, 4)
    fleet = po.reduce(net)
    pp.runpp(net, numba=False)
    assert fleet.demand_mw[0] == approx([50, 4])
    assert po.solve(fleet, "ipopt").p_mw == approx(net.res_ext_grid.p_mw.tolist())


def test_the_objective_carries_over_or_a_note_says_that_it_cannot():
    assert po.reduce(two_buses(r=6), objective="loss").objective.name == "loss"
    assert "voltage needs the network" in " ".join(po.reduce(two_buses(r=6), objective="voltage").notes)


def test_a_written_case_is_solved_and_its_dispatch_checked_on_the_network(cli, tmp_path):
    assert cli("reduce", "ieee30", "--out", tmp_path)[0] == 0
    reduced = po.solve(tmp_path / "case.toml", "lambda")
    assert po.audit(bundled("ieee30"), dispatch=reduced).cost == approx(reduced.cost, rel=2e-3)
    status, _, errors = cli("reduce", "ieee30", "--out", tmp_path)
    assert status == 2
    assert "exists already" in errors


def exporting():
    net = two_buses(r=6)
    pp.create_sgen(net, 1, 80)
    return net


def quartic():
    net = two_buses(r=6)
    flexible(net, "sgen", 9, name="G")
    return grid_of(net, {"unit": [{"name": "G", "polynomial": [0, 1, 0, 0, 1e-3]}]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "valve3", "a dispatch case already"),
        (lambda: two_buses(290, x=40), "diverges"),
        (exporting, "exceed its loads by 30 MW"),
        (quartic, "G: its cost has a term above the third power"),
    ],
)
def test_what_cannot_be_reduced_is_refused_with_the_cause(make, message):
    with pytest.raises(po.InputError, match=message):
        po.reduce(make())
