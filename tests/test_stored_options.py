"""result.json holds every option, so that an audit needs nothing repeated."""

import json
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psoopf as po
from psoopf.files.writing import to_json
from psoopf.workflows.stored_options import decoded, to_stored

UNITS = pd.DataFrame({"name": ["A", "B"], "p_min_mw": 0, "p_max_mw": 100, "c1": [10, 20], "c2": 0.01})


def stored(result, folder):
    path = folder / "result.json"
    path.write_text(to_json(result.to_dict()))
    return path


def first_at_most_60(state):
    return state.p_mw[:, 0] - 60


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_file_is_stored_whole_and_may_then_go(cli, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    UNITS.to_csv("units.csv", index=False)
    day, path = pd.DataFrame({"demand_mw": [50, 120]}), tmp_path / f"day.{ending}"
    day.to_csv(path, index=False) if ending == "csv" else day.to_excel(path, index=False)
    options = ("--profile", path, "--period-minutes", 30, "--limit", "cost<=5000")
    (tmp_path / "result.json").write_text(
        cli("solve", "units.csv", "--algorithm", "ipopt", *options, "--json")[1]
    )
    path.unlink()
    status, text, _ = cli("audit", "units.csv", "result.json", "--json")
    assert status == 0 and json.loads(text)["cost"] == pytest.approx((525 + 1100 + 404) / 2)


def test_additions_frames_and_successive_options_are_stored(tmp_path):
    times = pd.date_range("2025-01-01", periods=2, freq="15min")
    day = pd.DataFrame({"load_percent": [80, 100]}, index=times)
    wind = {"name": "W", "add": "sgen", "bus": 7, "p_max_mw": 20}
    case = po.load("ieee30", add={"unit": [wind]}, profile=day, taps="fixed", limits="loss<=7")
    day.iloc[0] = 10  # too late to matter
    result = po.solve(case, "ipopt", limits=["cost<=2000"])
    path = stored(result, tmp_path)
    again = po.audit("ieee30", path)
    assert again.feasible and again.cost == pytest.approx(result.cost)
    assert "limit_max" in {limit.kind for limit in again.binding}
    assert po.audit(result.case, path).cost == pytest.approx(result.cost)


def test_a_function_is_named_in_the_verdict_unless_it_is_given_again(tmp_path, caplog):
    result = po.solve(UNITS, "ipopt", demand=100, limits=[first_at_most_60, "cost<=5000"])
    path = stored(result, tmp_path)
    assert "first_at_most_60" in po.audit(UNITS, path).notes[0] and "first_at_most_60" in caplog.text
    assert not po.audit(UNITS, path, limits=first_at_most_60).notes
    assert not po.audit(result.case, path).notes
    assert "limits" in po.audit(UNITS, result, demand=100).notes[0]


def test_a_stored_limit_holds_beside_a_new_one(tmp_path):
    document = po.solve(UNITS, "ipopt", demand=100).to_dict()
    document["options"]["limits"] = ["cost<=1"]
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert len(po.audit(UNITS, tmp_path, limits="cost<=2").violations) == 2


@pytest.mark.parametrize("damage", [{"$table": 3}, {"$file": {"name": "a.csv"}}, {"$number": "many"}])
def test_damaged_options_are_refused(tmp_path, damage):
    (tmp_path / "result.json").write_text(json.dumps({"p_mw": [1, 2], "options": {"profile": damage}}))
    with pytest.raises(po.InputError, match="damaged"):
        po.audit(UNITS, tmp_path)


leaves = st.none() | st.integers() | st.floats(allow_nan=False) | st.just(math.inf) | st.text()
keys = st.text() | st.just("$file") | st.integers() | st.tuples(st.integers(), st.integers())


@settings(max_examples=25)
@given(st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=8))
def test_any_plain_value_comes_back_the_same(value):
    document = json.loads(to_json(to_stored([{"tie_limit": value}])))
    assert decoded(document["options"], None) == {"tie_limit": value}
