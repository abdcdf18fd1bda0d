"""A study resumes by what it means, whichever release or Python worked out its keys."""

import dataclasses
import json

import pytest
from toy_studies import run

import psoopf as po
from psoopf.study.entries import code_digest
from psoopf.study.identity import alike, meaning


def rewrite(folder, change):
    record = json.loads((folder / "study.json").read_text())
    change(record)
    (folder / "study.json").write_text(json.dumps(record))


def test_prose_empty_keys_and_defaults_mean_nothing():
    document = po.load("ieee30").document()
    later = json.loads(json.dumps(document)) | {"title": "New", "limits": [], "durations": None}
    lines = len(later["net"]["line"]["index"])
    later["net"]["line"] |= {"new": [None] * lines, "scaling": [1.0] * lines}
    assert meaning(later) == meaning(document)
    later["net"]["line"]["x_ohm_per_km"][0] *= 1 + 1e-15
    assert alike(meaning(later), meaning(document))
    later["net"]["line"]["in_service"][0] = False
    assert not alike(meaning(later), meaning(document))


def test_a_setting_that_came_later_may_keep_its_default(tmp_path):
    run(tmp_path, algorithms=["pso"])
    rewrite(tmp_path, lambda record: [job["settings"].pop("c2") for job in record["jobs"].values()])
    with pytest.raises(po.InputError, match=r"c2 is 1\.5"):
        run(tmp_path, algorithms=[{"name": "pso", "c2": 1.5}])
    assert len(run(tmp_path, algorithms=["pso"], trials=5).trials) == 5


def test_methods_that_python_adds_to_a_class_are_not_the_users_code(monkeypatch):
    monkeypatch.setattr(po.PSO, "__replace__", dataclasses.replace, raising=False)  # as from Python 3.13
    assert code_digest(po.PSO()) == ""


def test_a_study_that_the_first_release_began_on_a_newer_python_resumes(tmp_path):
    def as_on_python_3_14(record):
        del record["digests"]
        record["runs"][0]["python"] = "3.14.0"
        for job in record["jobs"].values():
            job["code"] = "of dataclasses._replace"

    run(tmp_path)
    rewrite(tmp_path, as_on_python_3_14)
    assert len(run(tmp_path, trials=5).trials) == 10


def test_an_edited_objective_is_noticed(tmp_path):
    def objective(state):
        return state.cost

    first = objective

    def objective(state):
        return 2 * state.cost

    run(tmp_path, cases=[{"name": "valve3", "objective": first}], trials=1)
    with pytest.raises(po.InputError, match="content differs"):
        run(tmp_path, cases=[{"name": "valve3", "objective": objective}], trials=1)
