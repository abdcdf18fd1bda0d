import json
import math
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_studies import SMALL

from psoopf.core.errors import InputError
from psoopf.files import bundled
from psoopf.report.studies import run_study
from psoopf.study.bundled import copy_bundled
from psoopf.study.design import design
from psoopf.study.record import Record
from psoopf.study.spec import PaperFigures, StudyFile, read_study

UNITS = "name,p_min_mw,p_max_mw,c0,c1,c2\nA,10,100,0,2,0.01\nB,10,100,0,3,0.01\n"
CLAIM = {"source": "Table 1", "method": "PSO"}


def cells(own=None, **changes):
    """Each cell of the study, with its job."""
    record = design(read_study({k: v for k, v in (SMALL | changes).items() if v is not None}), own).record
    return [(cell, record.jobs[cell.job]) for section in record.experiments for cell in section.cells]


def test_a_sweep_applies_to_those_that_have_its_key():
    found = cells(sweep={"demand": [700, 800], "F": [0.5, 0.9]})
    assert [(cell.algorithm, cell.point) for cell, _ in found[:3]] == [
        ("pso", {"demand": 700}),
        ("de", {"demand": 700, "f": 0.5}),
        ("de", {"demand": 700, "f": 0.9}),
    ]
    assert len(found) == 6 and len({job.case for _, job in found}) == 2
    assert [job.settings.get("f") for _, job in found[:3]] == [None, 0.5, 0.9]


def test_iterations_follow_the_population():
    found = cells(evaluations=None, iterations=7, algorithms=["pso"], sweep={"particles": [10, 30]})
    assert [job.evaluations for _, job in found] == [70, 210]


def test_the_nearest_budget_and_population_hold():
    algorithms = ["pso", {"name": "de", "particles": 6, "evaluations": 55}]
    found = cells(algorithms=algorithms, particles=8, experiments=[{}, {"iterations": 3}])
    assert [(job.settings["particles"], job.evaluations) for _, job in found] == [
        (8, 300),
        (6, 55),
        (8, 24),
        (6, 55),
    ]
    assert found[1][0].job == found[3][0].job


def test_a_classical_method_runs_once_and_ignores_the_swarms_budget():
    ((cell, job),) = cells(algorithms=["milp"], particles=5, handling="penalty")
    assert (cell.trials, job.evaluations) == (1, 0)


def test_entries_that_share_a_name_are_labelled_by_their_options():
    found = cells(algorithms=["pso", {"name": "pso", "c1": 1}, {"name": "pso", "c1": 3, "label": "bold"}])
    assert [cell.algorithm for cell, _ in found] == ["pso", "pso (c1 = 1)", "bold"]


def test_paths_start_at_the_study_file_and_a_table_may_get_its_demand_from_the_sweep(tmp_path):
    (tmp_path / "units.csv").write_text(UNITS)
    (tmp_path / "s.toml").write_text('cases = ["units.csv"]\nalgorithms = ["pso"]\nsweep.demand = [50, 90]\n')
    planned = design(read_study(tmp_path / "s.toml"))
    assert [case.facts()["demand_mw"] for case in planned.cases.values()] == [50, 90]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 5}, "Did you mean trials"),
        ({"trials": 0}, "trials: Input should be greater"),
        ({"trials": True}, "trials: Input should be a valid integer"),
        ({"evaluations": 2.5}, "evaluations: Input should be a multiple of 1"),
        ({"seed": -1}, "seed"),
        ({"format": 2}, "Upgrade psoopf"),
        ({"cases": []}, "cases is missing or empty"),
        ({"cases": ["valve3", "valve14"]}, "cases, entry 2: Unknown case 'valve14'"),
        ({"cases": ["valve3", "valve3"]}, "entry 2: valve3 is listed twice"),
        ({"cases": [{"name": "valve3", "demnad": 5}]}, "Did you mean demand"),
        ({"cases": [{"demand": 5}]}, "write a name in quotes"),
        ({"algorithms": ["pso", "tvca"]}, "algorithms, entry 2: Unknown algorithm 'tvca'. Did you mean tvac"),
        ({"algorithms": [{"name": "pso", "c3": 1}]}, "entry 1: pso: Unknown setting 'c3'"),
        ({"algorithms": [{"name": "pso", "polish": "yes"}]}, "polish"),
        ({"algorithms": ["runopp"]}, "runopp solves network cases"),
        ({"algorithms": ["cmaes"], "experiments": [{"iterations": 5}]}, "no fixed population"),
        ({"handling": "hope"}, "Unknown handling"),
        ({"iterations": 5}, "both set the budget"),
        ({"sweep": {"evaluations": [5], "iterations": [5]}}, "both set the budget"),
        ({"sweep": {"c9": [1]}}, "sweep: Unknown key 'c9'"),
        ({"sweep": {"f": []}}, "one or more different values"),
        ({"sweep": {"f": [1, 1.0]}}, "one or more different values"),
        ({"sweep": {"cr": [0.5, 7]}}, "with cr = 7: cr must be from 0 to 1"),
        ({"sweep": {"demand": [850, "much"]}}, "demand"),
        ({"sweep": {"f": [1]}, "algorithms": [{"name": "de", "F": 2}]}, "set here and swept"),
        ({"sweep": {key: list(range(1, 100)) for key in ("c1", "c2", "particles")}}, "Split the study"),
        ({"cases": ["rts12-day"], "particles": 10**6}, "too many to hold"),
        ({"figures": ["convergance"]}, "Did you mean convergence"),
        ({"ranges": [2, 1]}, "rising numbers"),
        ({"experiments": [{"title": "A"}, {"title": "A"}]}, "two experiments have the title"),
        ({"experiments": [{}, {"cases": ["nope"]}]}, "experiments, entry 2, cases, entry 1"),
        ({"published": [CLAIM | {"algorithm": "ga"}]}, "published, entry 1: Unknown algorithm"),
        ({"published": [CLAIM | {"p_mw": [1.0, 2.0]}]}, "p_mw has 2 outputs"),
        ({"published": [CLAIM | {"at": {"f": 2}}], "sweep": {"f": [1]}}, "the sweep has no f = 2"),
        ({"published": [CLAIM | {"at": {"f": date(2020, 1, 2)}}], "sweep": {"f": [1]}}, "no f = .2020-01-02"),
        ({"published": [CLAIM | {"algorithm": "de"}], "sweep": {"f": [1]}}, "a value for each key"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run_study(SMALL | changes, tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


@settings(max_examples=15)
@given(
    st.fixed_dictionaries(
        {key: st.sets(st.integers(1, 9), min_size=1, max_size=3) for key in ("f", "cr", "c1")}
    )
)
def test_a_sweep_gives_each_algorithm_every_combination_of_its_own_keys_once(tenths):
    found = cells(sweep={key: [k / 10 for k in values] for key, values in tenths.items()})
    assert len(found) == len({cell.job for cell, _ in found})
    assert len(found) == len(tenths["c1"]) + len(tenths["f"]) * len(tenths["cr"])
    assert all(cell.point.items() <= job.settings.items() for cell, job in found)


WORDS = st.sampled_from(
    ["", "pso", "valve3", "name", "label", "demand", "particles", "c1", "polish", "a\0b", "~no"]
)
VALUES = st.recursive(
    WORDS | st.booleans() | st.sampled_from([0, -1, 2, 10**30, 0.5, 1e300, math.inf, math.nan]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)
CHANGES = st.one_of(
    st.dictionaries(st.sampled_from(list(StudyFile.model_fields)), VALUES, min_size=1, max_size=1),
    st.builds(lambda k, v: {"cases": [{"name": "valve3", k: v}]}, WORDS, VALUES),
    st.builds(lambda k, v: {"algorithms": [{"name": "pso", k: v}]}, WORDS, VALUES),
    st.builds(lambda k, v: {"sweep": {k: [v]}}, WORDS, VALUES),
    st.builds(
        lambda k, v: {"published": [CLAIM | {k: v}]}, st.sampled_from(list(PaperFigures.model_fields)), VALUES
    ),
)


@settings(max_examples=400)
@given(CHANGES)
def test_any_value_is_refused_with_its_place_or_gives_a_record_that_reads_back(changes):
    try:
        record = design(read_study(SMALL | changes)).record
    except InputError as error:
        assert str(error).startswith("The study")
    else:
        assert Record.model_validate(json.loads(json.dumps(record.model_dump(), allow_nan=False))) == record


def test_a_study_never_runs_code_that_it_names(tmp_path):
    code = tmp_path / "mine.py"
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    with pytest.raises(InputError, match="never runs code"):
        cells(algorithms=[f"{code}:run"])
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", bundled.studies())
@pytest.mark.slow
def test_a_copy_of_a_bundled_study_is_valid_and_is_not_overwritten(tmp_path, name):
    record = design(read_study(copy_bundled(name, tmp_path))).record
    assert all(section.cells for section in record.experiments)
    with pytest.raises(InputError, match="exists already"):
        copy_bundled(name, tmp_path)


def test_two_limit_functions_of_one_name_make_two_cases():
    low = [lambda state: state.p_mw[:, 0] - 300]
    high = [lambda state: state.p_mw[:, 0] - 400]
    cases = [
        {"name": "valve3", "label": "low", "limits": low},
        {"name": "valve3", "label": "high", "limits": high},
    ]
    assert len(design(read_study({"cases": cases, "algorithms": ["ipopt"]})).cases) == 2
