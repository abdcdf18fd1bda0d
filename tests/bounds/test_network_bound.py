from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psoopf.network.formulation.network_envelope import Envelope
from pytest import approx
from small_nets import bundled, flexible, grid_of, line, optimum, ppc, random_grid, tap, trafo, two_buses

import psoopf as po
from psoopf.core.costs import Curve, Emission, Piece
from psoopf.core.objective import Objective, parse_objective
from psoopf.network.formulation.linear import Priced
from psoopf.network.methods.network_bound import network_bound

SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize(
    ("case", "options", "best", "percent"),
    [
        ("ieee30", {}, 801.8246, 0.2),
        ("rts24", {}, 63335.5573, 0.2),
        ("rts24", {"taps": "fixed"}, 63352.2025, 0.02),  # PGLib-OPF's gap for this relaxation
        ("rts24-day", {"taps": "fixed"}, 1241964.83, 0.02),
        ("ieee30-valve", {}, 929.6819, 1.1),
    ],
)
def test_the_bound_lies_just_under_the_best_known_cost(case, options, best, percent):
    assert 0 < po.lower_bound(bundled(case), **options).gap_percent(best) < percent


@settings(max_examples=12)
@given(SEEDS)
def test_the_bound_never_exceeds_an_audited_answer(seed):
    grid = random_grid(seed)
    value = optimum(grid).objective_value
    assert value - 0.2 * abs(value) < po.lower_bound(grid, time_limit=5).lower_bound <= value


@settings(max_examples=3)
@given(st.floats(200, 380), st.sampled_from(["cost", "loss", "voltage"]), st.sampled_from(["none", "2-4"]))
def test_the_bound_holds_on_a_perturbed_ieee30(demand, objective, outages):
    grid = bundled("ieee30-valve").replace(demand=demand, objective=objective, outages=outages)
    assert po.lower_bound(grid, time_limit=5).lower_bound <= optimum(grid).objective_value


@settings(max_examples=3)
@given(SEEDS)
def test_the_bound_never_exceeds_a_brute_force_optimum_over_outputs_and_taps(seed):
    draw = np.random.default_rng(seed).uniform
    net = two_buses(20, r=draw(1, 9))
    low = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    trafo(net, 1, low, **tap(tap_min=-1, tap_max=1, tap_side="lv" if draw() < 0.5 else "hv"))
    line(net, low, far := pp.create_bus(net, 20), r=draw(0.2, 1), x=0.3)
    pp.create_load(net, far, 15, 3)
    flexible(net, "sgen", 30, draw(15, 20), bus=far, c2=draw(0, 0.2), name="G")
    grid = grid_of(net, {"unit": [{"name": "G", "e": draw(20, 60), "f": np.pi / 10, "zones_mw": [[15, 25]]}]})
    audits = [po.audit(grid, {"p_mw": [0, p], "tap_pos": [t]}) for p in (0, 10, 15, 25, 30) for t in (-1, 1)]
    best = min(audit.cost for audit in audits if audit.feasible)
    assert 0.99 * best < po.lower_bound(grid).lower_bound <= best


@settings(max_examples=40)
@given(SEEDS)
def test_an_envelope_lies_under_its_curve(seed):
    draw = np.random.default_rng(seed).uniform
    shapes = [(draw(0, 99), draw(-9, 9), draw(-0.1, 0.1), draw(-1e-3, 1e-3), draw(-1e-5, 1e-5)) for _ in "ab"]
    e, f, emission = draw(0, 50), draw(0.02, 0.5), Emission(zeta=draw(0, 3), rate=draw(-0.05, 0.05))
    curve = Curve((Piece(shapes[0], 0, 40, e, f), Piece(shapes[1], 40, 100, e, f)))
    envelope = Envelope(Priced(0, 0, 100, curve, (), emission), parse_objective("cost+emission"))
    p = draw(0, 100, 2000)
    true = np.where(p < 40, *(np.polyval(shape[::-1], p) for shape in shapes))
    true += np.abs(e * np.sin(f * p)) + emission.zeta * np.exp(emission.rate * p)
    intercepts, slopes = envelope.lines(envelope.arcs(0, 100)).T
    assert ((intercepts + np.outer(p, slopes)).max(axis=1) <= true + 1e-9).all()


def test_branching_closes_the_gap_of_a_concave_cost():
    net = two_buses()
    flexible(net, "sgen", 100, name="G")
    # Its chord costs 15 $/MWh, but the 50 MW that are wanted cost 25 each, and the slack's only 20.
    bound = po.lower_bound(
        grid_of(net, {"unit": [{"name": "G", "points": [[0, 0], [50, 1250], [100, 1500]]}]})
    )
    assert bound.lower_bound == approx(1000, abs=0.05)
    assert "branchings" in bound.method


def test_the_bound_allows_for_the_audits_tolerance():
    grid = grid_of(ppc(gen=[[1, 0, 0, 90, -90, 1, 100, 1, 50, 0], [2, 0, 0, 90, -90, 1, 100, 1, 150, 0]]))
    cheating = po.audit(grid, {"p_mw": [50, 30 - 9e-5]})
    assert cheating.feasible
    assert 1399.9 < po.lower_bound(grid).lower_bound <= cheating.cost < 1400


def test_a_line_too_weak_for_its_load_is_a_proof_of_infeasibility(cli, tmp_path):
    pp.to_json(two_buses(ka=0.2, max_loading_percent=100), tmp_path / "weak.json")
    status, out, _ = cli("bound", tmp_path / "weak.json")
    assert status == 1
    assert "PROVEN INFEASIBLE" in out


def test_two_slacks_are_named_as_a_weakness():
    net = two_buses()
    pp.create_ext_grid(net, 1, min_p_mw=0, max_p_mw=99)
    assert "angles between slacks" in " ".join(po.lower_bound(net).notes)


def test_where_there_is_no_bound_it_says_why():
    net = two_buses()
    unlimited = two_buses()
    unlimited.ext_grid["max_p_mw"] = np.nan
    bounds = {
        "Python function": po.lower_bound(net, objective=lambda state: state.cost),
        "both of its limits": po.lower_bound(
            grid_of(unlimited, {"unit": [{"name": "all", "e": 5, "f": 0.1}]})
        ),
    }
    net.load["const_z_p_percent"] = 50.0
    bounds["voltage-dependent loads"] = po.lower_bound(net)
    for reason, bound in bounds.items():
        assert (bound.lower_bound, bound.infeasible) == (None, False)
        assert reason in bound.notes[0]


def test_no_bound_is_a_failure_that_says_why(cli, tmp_path):
    net = two_buses()
    pp.create_ext_grid(net, 0)
    pp.to_json(net, tmp_path / "twins.json")
    status, out, _ = cli("bound", tmp_path / "twins.json")
    assert status == 1
    assert "several slacks" in out


def test_an_objective_term_without_a_relaxed_form_is_never_skipped():
    grid = replace(grid_of(two_buses()), objective=Objective((("cost", 1.0), ("noise", 1.0))))
    bound = network_bound(grid)
    assert bound.lower_bound is None
    assert "noise" in bound.notes[0]


def lossy_pair(unit=1.0):
    net = two_buses(price=20 * unit, r=4, max_loading_percent=100)
    flexible(net, "sgen", 30, 19 * unit, c2=0.1 * unit, name="G", min_q_mvar=-20, max_q_mvar=20)
    flexible(net, "sgen", 10, name="H")
    pp.create_pwl_cost(net, 1, "sgen", [[0, 5, 10 * unit], [5, 10, 40 * unit]])
    return net


@pytest.mark.parametrize("huge", [99999.0, 1e9, 1e15])
@pytest.mark.parametrize(
    "columns",
    [
        "line.max_i_ka",
        "ext_grid.max_p_mw ext_grid.min_p_mw",
        "ext_grid.max_q_mvar ext_grid.min_q_mvar",
        "bus.max_vm_pu",
    ],
)
def test_a_limit_that_cannot_bind_does_not_harm_the_bound(columns, huge):
    net = lossy_pair()
    best = optimum(grid_of(net)).cost
    for table, column in (name.split(".") for name in columns.split()):
        net[table][column] = -huge if column.startswith("min") else huge
    assert 0 <= po.lower_bound(net).gap_percent(best) < 0.01


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_bound_does_not_depend_on_the_unit_of_the_costs(unit):
    usual, other = (
        po.lower_bound(grid_of(lossy_pair(k), {"unit": [{"name": "G", "e": 9 * k, "f": 0.3}]})).lower_bound
        for k in (1.0, unit)
    )
    assert other / unit == approx(usual, rel=2e-5)
