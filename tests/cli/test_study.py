import json
from pathlib import Path

import pytest

STUDY = """
cases = ["valve3"]
algorithms = ["pso"]
trials = 2
evaluations = 200
bound_seconds = 0
figures = []
"""


@pytest.fixture
def psoopf(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    return lambda line: cli(*line.split())


def test_report_prints_what_run_printed(psoopf):
    Path("s.toml").write_text(STUDY)
    status, out, _ = psoopf("run s.toml --workers 1 --json")
    assert status == 0 and json.loads(out)["summary"][0]["feasible_trials"] == 2
    Path("s-results/report.html").unlink()
    assert psoopf("report s-results --json")[:2] == (0, out)
    assert Path("s-results/report.html").exists()


def test_a_figure_in_another_format_does_not_go_stale(psoopf):
    study = STUDY.replace("[]", '["trials"]')
    Path("s.toml").write_text(study)
    psoopf("run s.toml --workers 1 --figures svg")
    figure = Path("s-results/figures/trials-valve3.svg")
    markers = figure.read_text().count("<use")
    Path("s.toml").write_text(study.replace("trials = 2", "trials = 60"))
    psoopf("run s.toml --workers 1")
    assert figure.read_text().count("<use") > markers + 40


@pytest.mark.slow
def test_a_case_without_a_feasible_trial_exits_with_1(psoopf):
    Path("s.toml").write_text(STUDY + 'handling = "penalty"\n')
    status, out, _ = psoopf("run s.toml --workers 1")
    assert status == 1 and "0/2" in out


def test_a_copied_case_can_be_solved(psoopf):
    status, out, _ = psoopf("copy valve3 mine --json")
    assert status == 0
    assert psoopf(f"solve {json.loads(out)['path']} --algorithm pso --evaluations 100")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run madan", "Did you mean madan-apso"),
        ("run missing.toml", "no such file"),
        ("run s.toml --workers 0", "workers must be"),
        ("run s.toml --workers 2 --scheduler tcp://127.0.0.1:1", "either workers or a scheduler"),
        ("run s.toml --figures jpg", "Unknown figure format"),
        ("run s.toml --algorithm pso", "NAME=FILE.py:ATTRIBUTE"),
        ("run s.toml --out s.toml", "Cannot write to s.toml"),
        ("report .", "has no study.json"),
        ("copy valve14 mine", "Did you mean valve"),
    ],
)
def test_bad_input_gets_one_message(psoopf, line, message):
    Path("s.toml").write_text(STUDY)
    status, out, error = psoopf(line)
    assert (status, out) == (2, "") and message in error
