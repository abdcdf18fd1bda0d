"""Limits of one's own, interfaces, and Python functions, on a network."""

import numpy as np
import pandapower as pp
import pytest
from small_nets import bundled, flexible, two_buses

import psoopf as po

WEST = {"interface": [{"name": "west", "branches": ["1-2", "1-3"], "max_mw": 150}]}


def test_an_interface_around_a_unit_costs_what_a_limit_on_that_unit_costs():
    capped = po.solve("ieee30", "ipopt", taps="fixed", add={"unit": [{"name": "G1", "p_max_mw": 150}]})
    price = capped.tables["shadow_prices"].query("element == 'G1'").shadow_price.item()
    for algorithm in (None, "ipopt"):
        result = po.solve("ieee30", algorithm, taps="fixed", add=WEST)
        assert result.feasible and result.cost == pytest.approx(capped.cost, rel=1e-7)
        assert result.tables["interfaces"].p_mw.item() == pytest.approx(150, abs=1e-4)
    shadow = result.tables["shadow_prices"].query("kind == 'interface_max'")
    assert shadow.element.item() == "west" and shadow.shadow_price.item() == pytest.approx(price, rel=1e-4)


def test_an_interface_is_measured_at_the_first_named_bus():
    net = two_buses(r=4.0)
    names = {"there": "0-1", "back": "1-0"}
    add = {"interface": [{"name": name, "branches": [ends]} for name, ends in names.items()]}
    audit = po.audit(net, add=add, limits=["back>=-49"])
    pp.runpp(net)
    assert audit.tables["interfaces"]["p_mw"] == pytest.approx([net.res_line.p_from_mw[0], -50])
    assert [(v.kind, v.element, v.limit) for v in audit.violations] == [("interface_min", "back", -49)]


@pytest.mark.parametrize(
    ("term", "cap"), [("loss", 6.0), ("voltage", 0.3), ("lindex", 0.14), ("emission", 0.25), ("cost", 850.0)]
)
@pytest.mark.slow
def test_a_cap_on_any_term_is_met_exactly(term, cap):
    options = {"taps": "fixed", "limits": f"{term}<={cap}", "objective": "loss" if term == "cost" else "cost"}
    options["add"] = {"unit": [{"name": "G1", "emission": {"c2": 1e-5, "zeta": 1e-3, "rate": 0.02}}]}
    case = po.load(bundled("ieee30"), **options)
    exact, swarm = po.solve(case, "ipopt"), po.solve(case, polish=False)
    assert exact.feasible and exact.audit.terms[term] == pytest.approx(cap, rel=1e-6)
    assert swarm.feasible and swarm.objective_value == pytest.approx(exact.objective_value, rel=5e-3)
    eased = po.solve(bundled("ieee30"), "ipopt", **options | {"limits": f"{term}<={cap * 1.0001}"})
    price = exact.tables["shadow_prices"].query("kind == 'limit_max'").shadow_price.item()
    assert price == pytest.approx((exact.objective_value - eased.objective_value) / (cap * 1e-4), rel=0.05)
    free = po.solve(bundled("ieee30"), "ipopt", **options | {"limits": None})
    assert [(v.kind, v.element) for v in po.audit(case, free).violations] == [("limit_max", term)]


def test_a_function_of_the_state_is_a_limit():
    def at_most_45(state):
        return state.p_mw[:, 1:3] - [45, 20]

    units = [{"name": name, "p_max_mw": mw} for name, mw in (("G2", 45), ("G3", 20))]
    expected = po.solve(bundled("ieee30"), "ipopt", taps="fixed", add={"unit": units}).cost
    result = po.solve(bundled("ieee30"), taps="fixed", limits=[at_most_45])
    assert result.feasible and result.cost == pytest.approx(expected, rel=1e-7)
    assert {"at_most_45[0]", "at_most_45[1]"} <= {limit.element for limit in result.audit.binding}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda s: s.cost + 100 * np.abs(s.vm_pu[:, s.load_buses] - 1).sum(axis=1), "cost+100*voltage"),
        (lambda s: (s.p_from_mw + s.p_to_mw).sum(axis=1), "loss"),
    ],
)
def test_an_objective_of_ones_own_is_polished(function, name):
    named = po.solve(bundled("ieee30"), "ipopt", taps="fixed", objective=name)
    own = po.solve(bundled("ieee30"), taps="fixed", objective=function, evaluations=500)
    assert own.to_dict()["polished"] and own.objective_value == pytest.approx(named.objective_value, rel=1e-6)


def test_a_function_that_symbols_cannot_follow_is_searched_but_not_polished():
    def sorted_output(state):
        return np.sort(state.p_mw, axis=1)[:, -1] - 30

    net = two_buses()
    flexible(net, "sgen", 40, 30.0)
    result = po.solve(net, limits=[sorted_output], evaluations=3000)
    assert result.feasible and result.cost == pytest.approx(30 * 20 + 20 * 30, rel=1e-4)
    assert any("Not polished" in note and "sorted_output" in note for note in result.notes)


def test_a_limit_that_is_undefined_is_broken():
    assert not po.audit(two_buses(), limits=[lambda state: np.nan * state.cost]).feasible


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("los<=3", "Did you mean loss"),
        ("loss<3", "Cannot read"),
        ("loss<=0,25", "decimal point"),
        (5, "A limit is"),
    ],
)
def test_a_bad_limit_is_refused(limit, cause):
    with pytest.raises(po.InputError, match=cause):
        po.load(two_buses(), limits=[limit])


def test_limits_are_flags_and_are_audited_again_from_the_result(cli, tmp_path):
    flags = ["--limit", "loss<=6", "--limit", "voltage<=0.9", "--algorithm", "ipopt"]
    assert cli("solve", "ieee30", *flags, "--out", tmp_path)[0] == 0
    status, text, _ = cli("audit", "ieee30", tmp_path / "result.json")
    assert status == 0 and "loss limit_max" in text
