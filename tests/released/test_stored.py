"""What the first release stored opens whole. It wrote the folders beside this file; never renew them."""

import json
import shutil
from pathlib import Path

import pytest
from toy_studies import contents, untimed

import psoopf as po

HERE = Path(__file__).parent


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HERE / "study", tmp_path / "study")


def resume(folder):
    own = {"centred": f"{folder / 'mine.py'}:Centred"}
    return po.run_study(folder / "study.toml", folder, workers=1, algorithms=own)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_part_done_study_of_networks_opens_and_resumes(folder):
    before = untimed(folder)
    assert len(before) == 13 and po.report_study(folder).missing_trials == 3
    edit(folder / "day.toml", "Three hours", "A title means nothing")
    study = resume(folder)
    assert study.missing_trials == 0 and len(study.trials) == 16 and len(study.published) == 1
    assert [{key: row[key] for key in before[0]} for row in untimed(folder)[:13]] == before
    assert len(list((folder / "cases").iterdir())) == 4
    assert len(resume(folder).trials) == 16


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("three.m", "0.01 0.07", "0.01 0.0700001"),
        ("three.m", "0.03 12", "0.03 12.5"),
        ("day.toml", "[[20, 25]]", "[[20, 26]]"),
        ("day.toml", "[20, 5, 10]", "[20, 6, 10]"),
        ("day.toml", "[80, 100, 90]", "[80, 100, 91]"),
        ("study.toml", ", ramp_scale = 0.7", ""),
        ("study.toml", '"1-2"', '"1-3"'),
        ("study.toml", "40*loss", "41*loss"),
        ("study.toml", '"continuous"', '"stepped"'),
        ("study.toml", "tie_limit = 150", "tie_limit = 151"),
        ("mine.py", "mean(", "min("),
    ],
)
@pytest.mark.slow
def test_a_changed_case_or_algorithm_is_still_noticed(folder, name, old, new):
    edit(folder / name, old, new)
    before = contents(folder)
    with pytest.raises(po.InputError, match=r"(content|code) differs"):
        resume(folder)
    assert {path: data for path, data in contents(folder).items() if path.suffix != ".pyc"} == before


@pytest.mark.parametrize(
    ("case", "name", "cost"),
    [
        ("study/day.toml", "day", 2723.5932),
        ("study/three.m", "three", 1323.2896),
        (None, "two-area4", 9858.2425),
    ],
)
def test_a_result_is_audited_again_with_its_options(case, name, cost):
    path = HERE / "results" / f"{name}.json"
    audit = po.audit(HERE / case if case else name, path)
    assert audit.feasible and audit.cost == pytest.approx(cost, abs=1e-4)
    assert audit.objective_value == pytest.approx(json.loads(path.read_text())["objective_value"])


@pytest.mark.parametrize("name", ["ieee30", "ieee30-valve", "two-area4"])
def test_a_copied_case_means_what_the_bundled_one_does(name):
    copied, bundled = (po.problem(case) for case in (HERE / "copied" / name / "case.toml", name))
    x = [[share] * bundled.dimension for share in (0.3, 0.6)]
    assert copied.evaluate(x).cost == pytest.approx(bundled.evaluate(x).cost)


def test_a_reduced_case_is_solved():
    result = po.solve(HERE / "copied" / "reduced" / "case.toml", "lambda")
    assert result.feasible and sum(result.p_mw) == pytest.approx(110 + result.loss_mw)
