"""Periods of any length on a network."""

import numpy as np
import pandas as pd
import pytest
from small_nets import flexible, two_buses

import psoopf as po

METHODS = [{"polish": False, "evaluations": 6000}, {"algorithm": "ipopt"}]


def with_peaker():
    """20 $/MWh up to 60 MW, and 50 $/MWh beyond."""
    net = two_buses()
    net.ext_grid["max_p_mw"] = 60.0
    flexible(net, "sgen", 100, 50.0, name="Peaker")
    return net


@pytest.mark.parametrize("method", METHODS)
def test_cost_and_storage_follow_the_length_of_each_period(method):
    profile = pd.DataFrame({"time": ["00:00-02:00", "02:00-02:30"], "demand_mw": [50, 100]})
    store = {"name": "Store", "add": "storage", "bus": 1, "p_max_mw": 50, "max_e_mwh": 15, "soc_percent": 0}
    result = po.solve(with_peaker(), profile=profile, add={"unit": [store]}, **method)
    # The store takes 15 MWh in two hours, and gives 30 MW for half an hour.
    assert result.feasible and result.cost == pytest.approx(20 * (115 + 30) + 50 * 5, rel=1e-4)
    assert "over 2.5 h" in repr(result)
    if "algorithm" in method:
        assert result.tables["prices"].price_per_mwh.tolist() == pytest.approx([20, 20, 50, 50], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_is_per_hour(method):
    add = {"unit": [{"name": "ext_grid:0", "ramp_up_mw": 40, "p_previous_mw": 20}]}
    case = po.load(with_peaker(), profile={"demand_mw": [50, 50]}, period_minutes=15, add=add)
    result = po.solve(case, **method)
    assert result.feasible and np.array(result.p_mw) == pytest.approx(
        np.array([[30, 20], [40, 10]]), abs=0.01
    )
    [broken] = po.audit(case, [[0, 20], [0, 5]]).violations
    assert (broken.kind, broken.element, broken.limit) == ("ramp_up", "ext_grid 0, period 2", 10)


def test_the_option_may_not_contradict_the_times():
    profile = {"time": ["00:00", "00:15", "00:30"], "demand_mw": [1, 2, 3]}
    assert po.load(two_buses(), profile=profile, period_minutes=15).facts()["hours"] == 0.75
    with pytest.raises(po.InputError, match="times give a period of 15 minutes"):
        po.load(two_buses(), profile=profile, period_minutes=30)


@pytest.mark.parametrize("header", ["{} Q (Mvar)", "{}_q_mvar", "{} Mvar", "{} q"])
@pytest.mark.parametrize("algorithm", [None, "ipopt"])
def test_a_profile_gives_reactive_power(header, algorithm):
    net = with_peaker()
    net.load["name"], net.load["scaling"] = "Town", 0.5
    profile = {"Town": [30, 40], header.format("Town"): [5, -7], header.format("Peaker"): [1, 2]}
    result = po.solve(net, algorithm, profile=profile, evaluations=None if algorithm else 200)
    second = result.to_pandapower(2)
    assert result.feasible
    assert (second.res_load.p_mw[0], second.res_load.q_mvar[0], second.res_sgen.q_mvar[0]) == (40, -7, 2)


@pytest.mark.slow
def test_a_day_in_quarter_hours_costs_the_same_if_its_steps_can_be_followed():
    """The load steps between two quarters, so a unit needs four times the ramp to follow as it did."""
    day = po.load("rts24-day", taps="fixed")
    percent = 100 * day.load_p_mw.sum(axis=1) / po.load("rts24").net.load.p_mw.sum()
    quarters = {"profile": {"load_percent": percent.repeat(4)}, "period_minutes": 15}
    result = po.solve("rts24-day", "ipopt", taps="fixed", ramp_scale=4, **quarters)
    assert result.feasible and result.cost == pytest.approx(1_241_964.826, rel=1e-7)
