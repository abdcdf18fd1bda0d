"""A study file and a result folder of format 1, as an earlier version wrote them, go on working."""

import shutil
from pathlib import Path

import pytest
from toy_studies import untimed

from psoopf.core.errors import InputError
from psoopf.report.studies import report_study, run_study

FIXTURE = Path(__file__).parent / "format1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "old")


def test_a_folder_of_format_1_stays_readable(folder):
    study = report_study(folder)
    assert len(study.trials) == 7 and study.missing_trials == 0
    # Equal incremental cost gives A 70 MW and B 20 MW: 140 + 49 + 60 + 4. The printed 60 and 30 cost 255.
    assert study.summary.lower_bound[0] == pytest.approx(253, abs=1e-3)
    assert study.published.audit_value[0] == pytest.approx(255)
    assert (folder / "figures" / "1-convergence-Two_units.png").exists()


def test_a_study_file_of_format_1_resumes_its_folder(folder):
    report_study(folder)
    before = untimed(folder)
    path = folder / "study.toml"
    path.write_text(path.read_text().replace("trials = 2", "trials = 3"))
    assert len(run_study(path, folder, workers=1).trials) == 10
    assert [row for row in untimed(folder) if row["trial"] != "2"] == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("study.json", b'{"format": 2}', "Upgrade psoopf"),
        ("study.json", b'{"format": 1, "tit', "not valid JSON"),
        ("study.json", b'{"format": 1}', "title is missing"),
        ("results.sqlite", b"something else" * 100, "Cannot use"),
    ],
)
def test_a_damaged_or_newer_folder_gets_a_message(folder, name, content, message):
    (folder / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        report_study(folder)
