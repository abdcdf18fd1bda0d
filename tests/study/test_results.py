import json

import pytest
from toy_studies import run

from psoopf.files.writing import to_json


def test_infeasible_trials_are_counted_but_enter_no_cost_figure(tmp_path):
    study = run(tmp_path, algorithms=["pso"], handling="dependent", evaluations=1, trials=40)
    trials, (summary,) = study.trials, study.summary.itertuples()
    costs = trials[trials.feasible].cost
    assert 1 < len(costs) < 40
    assert (summary.trials, summary.feasible_trials) == (40, len(costs))
    assert (summary.best, summary.mean, summary.worst, summary.std) == pytest.approx(
        (costs.min(), costs.mean(), costs.max(), costs.std())
    )
    assert study.frequencies.trials.sum() == len(costs)


def test_hits_and_gap_refer_to_the_proven_optimum(tmp_path):
    study = run(tmp_path, algorithms=["pso"], evaluations=2000, trials=10, bound_seconds=20)
    (summary,) = study.summary.itertuples()
    assert summary.lower_bound == pytest.approx(8234.0717, abs=1e-3)
    assert 0 < summary.hits == (study.trials.cost <= 8234.0717 * 1.0001).sum() < 10
    assert summary.mean_gap_percent == pytest.approx(100 * (1 - 8234.0717 / summary.mean), abs=1e-4)


def test_methods_are_tested_against_each_other_at_the_same_point_of_a_sweep(tmp_path):
    algorithms = [{"name": "pso", "evaluations": 5}, "de"]
    tests = run(tmp_path, algorithms=algorithms, trials=12, sweep={"particles": [10, 20]}).tests
    assert list(zip(tests["first"], tests.second, strict=True)) == [
        (f"pso (particles = {n})", f"de (particles = {n})") for n in (10, 20)
    ]
    assert list(tests.better) == list(tests.second)
    assert tests.p_holm.min() == pytest.approx(2 * tests.p.min())


def test_given_ranges_are_extended_to_hold_every_trial(tmp_path):
    table = run(tmp_path, algorithms=["pso"], ranges=[1.0, 2.0]).frequencies
    assert list(zip(table.low, table.trials, strict=True)) == [(1, 0), (2, 4)]


def test_a_demand_beyond_capacity_is_a_result_and_not_an_error(tmp_path):
    study = run(tmp_path, algorithms=["pso"], sweep={"demand": [850, 5000]}, figures=["sweep", "convergence"])
    assert list(study.summary.feasible_trials) == [4, 0] and not study.feasible
    assert json.loads(to_json(study.to_dict()))["summary"][1]["best"] is None


def test_a_swept_key_does_not_take_the_place_of_a_column(tmp_path):
    trials = run(tmp_path, algorithms=["pso"], trials=1, target=1e9, sweep={"evaluations": [500]}).trials
    assert (trials.swept_evaluations[0], trials.evaluations[0]) == (500, 50)


def test_a_papers_dispatch_is_audited_beside_our_trials(tmp_path):
    printed = {"source": "Table 6", "method": "D-MPSO", "algorithm": "de", "best": 15440.674}
    printed["p_mw"] = [444.03, 170.22, 261.45, 150, 163.78, 85.45]
    study = run(tmp_path, cases=["gaing6"], published=[printed], bound_seconds=20)
    (row,) = study.published.itertuples()
    assert row.audit_value == pytest.approx(15440.283, abs=1e-3) and not row.audit_feasible
    assert "balance" in row.audit_violations
    assert row.paper_best < row.lower_bound <= row.best == study.summary.best[1]
    assert "below the bound" in (tmp_path / "tables" / "published.md").read_text(encoding="utf-8")


def test_a_wide_table_of_a_paper_is_cut_in_two_and_loses_no_figure(tmp_path):
    printed = {"best": 9001.0, "mean": 9002.0, "median": 9003.0, "worst": 9004.0, "std": 9005.0, "hits": 9006}
    study = run(tmp_path, published=[{"source": "Table 1", "method": "DE", "algorithm": "de"} | printed])
    text = (tmp_path / "tables" / "published.md").read_text(encoding="utf-8")
    assert "Table 1: valve3, continued" in text
    assert [text.count(f" {value:g} |") for value in printed.values()] == [1] * 6
    assert study.published["median"][0] == study.trials.query("algorithm == 'de'").cost.median()
