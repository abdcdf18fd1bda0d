"""A series compensator on a congested line, and spinning reserve on a network."""

import pandapower as pp
import pytest
from small_nets import bundled, ppc

import psoopf as po
from psoopf.workflows import routes


def test_a_series_compensator_relieves_a_congested_line(tmp_path):
    congested = po.load(bundled("ieee30"), add={"branch": [{"name": "1-2", "max_s_mva": 90}]})
    case = po.load(congested, add={"series": [{"name": "1-3", "max_compensation": 0.7}]})
    swarm, exact = po.solve(case, polish=False), po.solve(case, "ipopt")
    assert swarm.feasible and exact.feasible and swarm.cost == pytest.approx(exact.cost, rel=1e-4)
    assert exact.cost < po.solve(congested, "ipopt").cost - 3
    pp.to_json(swarm.to_pandapower(), tmp_path / "net.json")
    net = pp.from_json(tmp_path / "net.json")
    pp.runpp(net, numba=False)
    assert net.res_line.p_from_mw.tolist() == pytest.approx(
        swarm.branches.p_from_mw["line"].tolist(), abs=1e-5
    )
    assert po.audit(net).tables["series"]["compensation"] == pytest.approx(
        swarm.tables["series"].compensation.tolist()
    )


@pytest.mark.parametrize("algorithm", [None, "ipopt"])
def test_reserve_is_bought_where_it_costs_least_with_the_energy_that_it_displaces(algorithm):
    # G1 (10 $/MWh, 150 MW) serves the load of 80 MW, and has 70 MW to spare at 1 $/MW. More than that would
    # move energy to G2 at 30 $/MWh, so the other 30 MW come from G2 at 5 $/MW.
    zones = [{"required_mw": 100, "cost_per_mw": [1, 5]}]
    result = po.solve(ppc(), algorithm, add={"reserve_zone": zones})
    assert result.feasible and result.cost == pytest.approx(800 + 70 + 150, rel=1e-6)
    assert result.tables["reserves"].reserve_mw.tolist() == pytest.approx([70, 30], abs=1e-3)


@pytest.mark.parametrize("algorithm", [None, "ipopt"])
def test_a_zone_holds_its_own_reserve(algorithm):
    case = po.load(ppc(), add={"reserve_zone": [{"name": "north", "units": "G1", "required_mw": 100}]})
    assert po.solve(case, algorithm).cost == pytest.approx(50 * 10 + 30 * 30, rel=1e-6)
    [short] = po.audit(case, [80, 0]).violations
    assert (short.kind, short.element, short.limit) == ("reserve", "the reserve of north", 100)
    assert short.value == pytest.approx(70)


def test_more_reserve_than_there_is_headroom_is_not_feasible():
    assert po.audit(ppc(), reserve=220).feasible and not po.audit(ppc(), reserve=221).feasible


def test_an_added_shifter_leaves_the_papers_labels_as_they_were():
    added = {
        "shifter": [{"name": "2-6", "min_degree": -5, "max_degree": 5}],
        "series": [{"name": "2-6", "max_compensation": 0.5}],
    }
    case = po.load("ieee30", add=added)
    labels = [row.label for row in routes.backend(case).paper_rows(case)]
    assert labels[-6:] == [
        "T11 (6-9)",
        "T12 (6-10)",
        "T15 (4-12)",
        "T36 (28-27)",
        "TCSC6 (2-6) (p.u.)",
        "TCPS42 (2-6) (°)",
    ]
