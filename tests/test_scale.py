"""Neither the unit of the costs nor a limit that cannot bind changes an answer."""

import pandapower as pp
import pandas as pd
import pytest
from small_nets import flexible, two_buses

import psoopf as po


def shared_load(unit=1.0, **limits):
    """At equal incremental costs, 20 = 10 + 2·0.25·P: the sgen gives 20 MW, and all costs 900 $/h."""
    net = two_buses(price=20.0 * unit)
    flexible(net, "sgen", 40, 10 * unit, c2=0.25 * unit)
    for place, value in limits.items():
        table, column = place.split("__")
        net[table][column] = value
    return net


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("algorithm", [None, "ipopt", "runopp", "dc"])
def test_a_network_is_solved_in_any_unit_of_cost(unit, algorithm):
    result = po.solve(shared_load(unit), algorithm)
    assert result.cost / unit == pytest.approx(900, rel=1e-8)
    if algorithm == "ipopt":
        assert result.tables["prices"].price_per_mwh.tolist() == pytest.approx([20 * unit] * 2, rel=1e-6)


def test_a_piecewise_cost_is_solved_in_any_unit():
    net = two_buses(price=20e-9)
    pp.create_pwl_cost(net, flexible(net, "sgen", 40), "sgen", [[0, 15, 10e-9], [15, 40, 21e-9]])
    assert po.solve(net, "ipopt").cost == pytest.approx(850e-9, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e8])
@pytest.mark.parametrize("algorithm", [None, "ipopt", "lambda", "milp"])
def test_a_dispatch_is_solved_in_any_unit_of_cost(unit, algorithm):
    units = {"p_min_mw": [0, 0], "p_max_mw": [99, 99], "c0": [0, 0], "c1": [20 * unit, 10 * unit]}
    case = po.load(pd.DataFrame(units | {"c2": [0, unit / 4]}), demand=50)
    result = po.solve(case, algorithm)
    assert result.cost / unit == pytest.approx(900, rel=1e-8)
    if algorithm in ("ipopt", "lambda"):
        assert result.tables["prices"].price[0] / unit == pytest.approx(20, rel=1e-5)
    assert po.lower_bound(case).lower_bound / unit == pytest.approx(900, rel=1e-5)


@pytest.mark.parametrize("huge", [99999.0, 1e9, 1e15])
@pytest.mark.parametrize("algorithm", ["default", "pso", "ipopt"])
def test_limits_that_cannot_bind_change_nothing(huge, algorithm):
    limits = {"line__max_i_ka": huge, "line__max_loading_percent": 100, "bus__max_vm_pu": huge}
    limits |= {f"{table}__max_p_mw": huge for table in ("ext_grid", "sgen")}
    limits |= {"ext_grid__min_p_mw": -huge, "ext_grid__max_q_mvar": huge, "ext_grid__min_q_mvar": -50.0}
    limits |= {"sgen__min_q_mvar": -huge, "sgen__max_q_mvar": huge, "ext_grid__controllable": True}
    result = po.solve(shared_load(**limits), algorithm, polish=False)
    assert result.feasible and result.cost == pytest.approx(900, rel=1e-6)
