"""The bundled cases hold the published numbers: known optima give their known costs."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from small_nets import bundled

import psoopf as po
from psoopf.files.bundled import cases

OPTIMA = tomllib.loads(Path(__file__).with_name("optima.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimal_dispatch_is_feasible_at_its_known_cost(name):
    audit = po.audit(name, OPTIMA[name]["p_mw"], tolerance=1e-5)  # the outputs have six decimals
    assert audit.violations == ()
    assert audit.cost == pytest.approx(OPTIMA[name]["cost"], abs=3e-4)


@pytest.mark.parametrize(
    ("name", "p_mw", "vm_pu", "ratios", "cost", "loss_mw"),
    [
        (
            "ieee30",
            [176.371488, 48.806182, 21.473834, 21.921563, 12.162889, 12],
            [1.06, 1.04796603, 1.02107831, 1.02922035, 1.06, 1.06],
            [1.075, 0.9, 1.0, 0.9625],
            801.8246,
            9.336,
        ),
        (
            "ieee30-valve",
            [199.59965, 52.057068, 15, 10, 10, 12],
            [0.97094694, 0.95514005, 0.97929574, 0.96720845, 0.99884732, 1.05995618],
            [1.0625, 1.0875, 0.9, 0.9],
            929.6819,
            15.2567,
        ),
    ],
)
def test_the_best_known_set_points_give_their_cost_and_loss(name, p_mw, vm_pu, ratios, cost, loss_mw):
    positions = [round((ratio - 1) / 0.0125) for ratio in ratios]
    audit = po.audit(bundled(name), {"p_mw": p_mw, "vm_pu": vm_pu, "tap_pos": positions})
    assert audit.violations == ()
    assert (audit.cost, audit.loss_mw) == pytest.approx((cost, loss_mw), abs=1e-4)
    assert audit.tables["taps"]["ratio"] == pytest.approx(ratios)


def test_rts24_has_the_optimum_that_pglib_publishes():
    assert po.solve(bundled("rts24", taps="fixed"), "ipopt").cost == pytest.approx(63352.20, abs=0.01)


@pytest.mark.parametrize(
    ("name", "units", "lowest_mw", "peak_mw"),
    [("rts24-day", 33, 1681.5, 2850), ("rts12-day", 12, 1563.795, 2650.5), ("valve10-day", 10, 1036, 2220)],
)
def test_a_day_has_its_published_size_and_loads(name, units, lowest_mw, peak_mw):
    facts = bundled(name).facts()
    assert (facts["units"], facts["periods"]) == (units, 24)
    assert (min(facts["demand_mw"]), max(facts["demand_mw"])) == pytest.approx((lowest_mw, peak_mw))


@pytest.mark.parametrize("name", cases())
@pytest.mark.slow
def test_show_gives_the_origin_and_caveats_without_a_warning(name, cli, caplog):
    status, out, _ = cli("show", name, "--json")
    shown = json.loads(out)
    assert (status, shown["name"], shown["infeasible"], caplog.text) == (0, name, [], "")
    assert shown["origin"] and shown["notes"]


def test_list_names_every_case_with_its_kind(cli):
    kinds = {case["name"]: case["kind"] for case in json.loads(cli("list", "--json")[1])["cases"]}
    assert {kinds[name] for name in ("ieee30", "ieee30-24-valve", "ieee118", "rts24-day")} == {"network"}
    assert {kinds[name] for name in OPTIMA} == {"dispatch"}
    assert set(kinds) > {*OPTIMA, "rts12-day", "valve10-day"}


def test_a_misspelt_case_gets_the_nearest_name(cli):
    status, _, error = cli("show", "iee30")
    assert status == 2
    assert "Did you mean ieee30" in error


def test_reading_a_dispatch_does_not_import_pandapower(tmp_path):
    (tmp_path / "units.csv").write_text("p_min_mw,p_max_mw,c0,c1,c2\n0,100,0,20,0.1\n")
    code = (
        "import sys, psoopf; psoopf.load('gaing6'); psoopf.load('units.csv', demand=5); "
        "print('pandapower' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "False\n", done.stderr


@pytest.mark.parametrize(
    ("name", "controls", "optimum"),
    [
        ("ieee30-24", 24, 800.411101),
        ("ieee30-24-valve", 24, 832.069),
        ("ieee30-24-fuels", 24, 646.4006),
        ("ieee57", 33, 41666.008925),
        ("ieee118", 130, 134929.036884),
    ],
)
def test_a_standard_system_has_its_controls_and_its_known_optimum(name, controls, optimum):
    assert sum(bundled(name).facts()["controls"].values()) == controls
    assert po.solve(bundled(name), "ipopt").cost == pytest.approx(optimum, rel=1e-7)
