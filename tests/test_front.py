import json

import numpy as np
import pytest
from pytest import approx
from small_fleets import fleet_of, random_fleet, unit

import psoopf as po
from psoopf.core.costs import Emission

BOTH = ("cost", "emission")
# With A at p, the cost is p² and the emission is (100 − p)².
OPPOSED = fleet_of([unit("A", 0, 100, 0, 1), unit("B", 0, 100, emission=Emission(c2=1))], 100)


def test_the_points_lie_on_the_true_front_with_the_compromise_in_its_middle():
    front = po.pareto(OPPOSED, BOTH, "ipopt", points=5)
    roots = np.sqrt(front.table[list(BOTH)].to_numpy())
    assert roots == approx(np.array([[0, 100], [25, 75], [50, 50], [75, 25], [100, 0]]), abs=1e-3)
    assert front.compromise.p_mw == approx([50, 50], abs=1e-3)


def test_objectives_that_agree_give_one_point():
    dirty = Emission(c1=20, c2=0.02)
    fleet = fleet_of([unit(name, 0, 100, 10, 0.01, emission=dirty) for name in "AB"], 100)
    front = po.pareto(fleet, BOTH, "ipopt")
    assert [result.cost for result in front.results] == [approx(1050)]


@pytest.mark.parametrize("seed", range(4))
def test_no_point_dominates_another_even_from_a_poor_search(seed):
    fleet = random_fleet(seed, units=6, features=("valves", "objectives"))
    front = po.pareto(fleet, BOTH, "pso", points=6, evaluations=100)
    assert 2 <= len(front.results) <= 6
    assert all(result.feasible for result in front.results)
    assert (np.diff(front.table.cost) > 0).all()
    assert (np.diff(front.table.emission) < 0).all()


def test_a_networks_front_runs_from_least_cost_to_least_loss(cli):
    words = ("--objective", "cost", "--objective", "loss", "--algorithm", "ipopt", "--taps", "continuous")
    status, out, _ = cli("pareto", "ieee30", *words, "--points", 3, "--json")
    first, middle, last = json.loads(out)["points"]
    assert (status, middle["compromise"]) == (0, True)
    assert (first["cost"], last["loss"]) == (approx(801.8221, abs=1e-4), approx(3.1986, abs=1e-3))


def test_an_impossible_case_has_an_empty_front_and_a_reason():
    front = po.pareto(OPPOSED, BOTH, demand=500)
    assert (front.results, front.compromise.proven_infeasible) == ([], True)


@pytest.mark.parametrize(
    ("objectives", "message"),
    [(["cost"], "two different"), (["cost", "cost"], "two different"), (["cost", "loss"], "no loss")],
)
def test_objectives_that_make_no_front_are_refused(objectives, message):
    with pytest.raises(po.InputError, match=message):
        po.pareto(OPPOSED, objectives)
