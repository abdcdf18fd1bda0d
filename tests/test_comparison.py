import json

import pytest
from pytest import approx
from small_nets import bundled

import psoopf as po
from psoopf.workflows import bounding

QUICK = {"trials": 2, "evaluations": 400}


def by_name(compared):
    return {row["algorithm"]: row for row in compared.rows}


def test_a_row_sums_up_the_trials_that_solve_gives():
    row = by_name(po.compare("valve3", ["pso"], trials=4, evaluations=200, seed=3))["pso"]
    costs = po.solve("valve3", "pso", trials=4, evaluations=200, seed=3).trials.cost
    assert [row["best"], row["mean"], row["worst"]] == approx([costs.min(), costs.mean(), costs.max()])
    assert row["feasible_trials"] == 4
    assert row["gap_percent"] == approx(100 * (1 - 8234.0717 / costs.min()), abs=1e-4)


def test_a_network_starts_with_its_load_flow_and_an_infeasible_row_has_no_cost():
    rows = by_name(po.compare(bundled("ieee30"), ["ipopt", "dc"], taps="fixed"))
    assert list(rows) == ["load flow", "ipopt", "dc"]
    assert rows["ipopt"]["best"] == approx(802.1234, abs=1e-4)
    assert rows["load flow"]["best"] == po.audit(bundled("ieee30")).cost
    assert (rows["dc"]["best"], rows["dc"]["feasible_trials"]) == (None, 0)
    assert rows["dc"]["violations"]


def test_the_usual_set_leaves_out_what_does_not_fit_the_case():
    assert {"default", "pso", "lambda", "ipopt", "milp"} <= set(by_name(po.compare("gaing6", **QUICK)))
    assert "lambda" not in by_name(po.compare("two-area4", **QUICK))


def test_a_method_that_was_asked_for_but_does_not_fit_is_a_row_that_says_why():
    row = by_name(po.compare("two-area4", ["lambda", "ipopt"]))["lambda"]
    assert row["best"] is None
    assert "does not cover areas" in row["notes"][0]


def test_a_polished_row_also_gives_what_the_swarm_found_alone():
    row = po.compare("gaing6", ["pso"], polish=True, **QUICK).rows[0]
    alone = po.solve("gaing6", "pso", **QUICK).cost
    assert (row["best"], row["search_best"]) == (approx(15449.8995), alone)
    assert f"best {alone:.4f}" in row["notes"][0]


def test_a_setting_goes_to_the_algorithm_that_it_names():
    rows = po.compare("valve13", ["pso", "pso"], settings={"pso (2).c1": 0.5}, **QUICK).rows
    expected = [po.solve("valve13", method, **QUICK).cost for method in (po.PSO(), po.PSO(c1=0.5))]
    assert [row["best"] for row in rows] == expected


def test_an_impossible_case_is_proven_so_in_every_row(cli):
    status, out, _ = cli("compare", "valve3", "--demand", 5000, "--json")
    found = json.loads(out)
    assert (status, found["lower_bound"], found["bound"]["infeasible"]) == (1, None, True)
    assert {row["feasible_trials"] for row in found["rows"]} == {0}


def test_ctrl_c_during_the_bound_keeps_the_rows(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bounding, "bound_of", interrupt)
    compared = po.compare("gaing6", ["lambda"])
    assert (compared.rows[0]["best"], compared.lower_bound) == (approx(15449.8995), None)


def test_names_stay_text_in_a_notebook():
    page = po.compare("gaing6", {"<b>mine</b>": "lambda"})._repr_html_()
    assert "&lt;b&gt;mine" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--algorithm", "runopp"), "runopp solves network cases"),
        (("--algorithm", "psoo"), "Did you mean pso"),
        (("--algorithm", "pso", "--set", "c9=1"), "c9"),
        (("--algorithm", "pso", "--set", "de.c1=1"), "The setting de.c1"),
        (("--algorithm", "pso", "--trials", 0), "trials"),
    ],
)
def test_bad_input_is_refused_before_any_row(cli, words, message):
    status, out, errors = cli("compare", "valve3", *words)
    assert (status, out) == (2, "")
    assert message in errors
