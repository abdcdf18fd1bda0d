import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from pytest import approx
from scipy import stats

import psoopf as po
from psoopf.study.ranks import Ranking


def ranked(values):
    cases, methods = np.shape(values)
    return Ranking.of(
        [f"m{j}" for j in range(methods)], [f"c{i}" for i in range(cases)], np.array(values, float)
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(1, 4), min_size=4, max_size=4), min_size=2, max_size=8))
def test_friedmans_test_is_scipys_also_with_ties(values):
    values = [[1, 2, 3, 4], *values]
    assert ranked(values).friedman == approx(tuple(stats.friedmanchisquare(*np.transpose(values))))


def test_with_two_methods_the_post_hoc_test_is_the_normal_sign_test():
    ranking = ranked([[1, 2]] * 9)  # z = 9 / √9
    [pair] = ranking.pairs()
    assert (pair["p"], pair["better"]) == (approx(2 * stats.norm.sf(3), rel=1e-6), "m0")
    assert ranking.critical_difference == approx(stats.norm.isf(0.025) / 3, rel=1e-6)


def test_the_infeasible_rank_last_and_a_solvers_rounding_is_a_tie():
    assert ranked([[np.inf, 5, 5 + 1e-7, np.inf]]).ranks.tolist() == [[3.5, 1.5, 1.5, 3.5]]
    assert ranked([[1, 1, 1]] * 3).friedman == (0, 1)


def test_a_study_ranks_its_methods_across_cases_and_counts_successes(tmp_path):
    poor = {"name": "ga", "evaluations": 5}
    study = {"cases": ["yadav3", "yadav6"], "algorithms": [poor, "pso", "ipopt"], "trials": 3}
    study |= {"evaluations": 3000, "figures": ["ranks"], "bound_seconds": 0}
    done = po.run_study(study, tmp_path, workers=1)
    assert done.ranks.set_index("algorithm").mean_rank["ga"] == 3 and len(done.rank_tests) == 3
    assert (tmp_path / "figures/ranks.png").exists() and "Friedman" in (
        tmp_path / "tables/ranks.md"
    ).read_text("utf-8")
    lines = {line.get_label(): line for line in po.plots.success(done, case="yadav3").lines}
    hits = done.summary.query("case == 'yadav3'").set_index("algorithm").hits
    assert (hits["ga"], hits["pso"]) == (0, 3)
    assert (lines["ga"].get_ydata()[-1], lines["pso"].get_ydata()[-1]) == (0, 100)
    assert len(po.plots.ranks(done).texts) == 3
    pyplot.close("all")


def test_a_studys_fronts_are_those_of_pareto_and_the_larger_hypervolume_wins(tmp_path):
    names = ["cost", "loss"]
    study = {
        "cases": [{"name": "gaing6", "objective": names}],
        "points": 6,
        "trials": 4,
        "figures": ["front"],
    }
    study["algorithms"] = [
        {"name": "mopso", "label": label, "evaluations": n} for label, n in [("poor", 3), ("good", 1500)]
    ]
    done = po.run_study(study, tmp_path, workers=1)
    alone = po.pareto("gaing6", names, "mopso", points=6, evaluations=1500)
    assert done.fronts.query("algorithm == 'good' and trial == 0")[names].to_numpy() == approx(alone.values)
    measured = alone.against(done.fronts)
    [trial] = done.trials.query("algorithm == 'good' and trial == 0").itertuples()
    assert (trial.objective_value, trial.igd) == approx((measured.hypervolume, measured.igd))
    assert done.tests.better.tolist() == ["good"] and done.summary.best[1] > done.summary.worst[1]
    assert po.run_study(study, tmp_path, workers=1).summary.equals(done.summary)
    with pytest.raises(po.InputError, match="points is 7, not 6"):
        po.run_study(study | {"points": 7}, tmp_path, workers=1)
