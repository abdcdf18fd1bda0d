import subprocess
import sys
from dataclasses import dataclass

import cloudpickle
import pytest
from toy_problems import Bowl

from psoopf.core.errors import InputError
from psoopf.search.algorithm import Algorithm
from psoopf.search.driver import Stop, search
from psoopf.search.published.de import DE
from psoopf.search.published.pso import PSO
from psoopf.search.registry import make_algorithm


def sample(run, particles=5):
    run.evaluate(run.initial(particles))


class Plain:
    def __init__(self, particles=5):
        self.particles = particles

    def search(self, run):
        sample(run, self.particles)


@dataclass(frozen=True, kw_only=True)
class Typed(Algorithm):
    particles: int = 5

    def search(self, run):
        sample(run, self.particles)


def spent(algorithm):
    return search(Bowl(), algorithm, [0], 0, Stop(100))[0].evaluations


def test_settings_may_be_text_and_in_the_papers_capitals():
    assert make_algorithm("PSO", {"c1": "0.5", "particles": "2e1", "v_max": "none"}) == PSO(
        c1=0.5, particles=20
    )
    assert make_algorithm(DE(cr=0.1), {"F": "1", "strategy": "best/2"}) == DE(f=1, cr=0.1, strategy="best/2")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("apsoo", {}, "Did you mean apso"),
        ("pso", {"c3": 1}, "pso: Unknown setting 'c3'"),
        ("pso", {"c1": "fast"}, "c1 must be a finite number"),
        ("pso", {"c1": "nan"}, "c1 must be a finite number"),
        ("pso", {"c1": "0,5"}, "c1 must be a finite number"),
        ("pso", {"c1": None}, "c1 must be a finite number"),
        ("pso", {"particles": "2.5"}, "particles must be a whole number"),
        ("pso", {"particles": 0}, "particles must be from 1"),
        ("de", {"cr": 1.5}, "cr must be from 0 to 1"),
        ("de", {"F": 0.5, "f": 0.6}, "given twice"),
        ("de", {"strategy": "rand/3"}, "Did you mean rand/"),
        ("de", {"strategy": "rand/2", "particles": 5}, "at least 6 particles"),
        ("dmpso", {"donors": "1,2,3,3"}, "four different particles"),
        ("dmpso", {"donors": "1,2,3,101"}, "from 1 to 100"),
        (sample, {"particle": 3}, "Did you mean particles"),
        (lambda: None, {}, "cannot be called with a run"),
        (42, {}, "An algorithm is a name"),
        ("missing.py:thing", {}, "no such file"),
        ("no_such_module:thing", {}, "ModuleNotFoundError"),
    ],
)
def test_a_bad_algorithm_or_setting_is_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        make_algorithm(name, settings)


@pytest.mark.parametrize("own", [sample, Plain, Typed])
def test_a_users_function_or_class_takes_settings_also_in_two_steps(own):
    algorithm = make_algorithm(own)
    assert (algorithm.name, algorithm.settings, spent(algorithm)) == (own.__name__, {"particles": 5}, 5)
    assert spent(make_algorithm(own, {"particles": "7"})) == 7
    assert spent(make_algorithm(algorithm, {"particles": 9})) == 9


def test_a_users_own_object_is_used_as_it_is():
    assert spent(make_algorithm(Plain(8))) == 8


def test_a_subclass_with_fields_but_no_decorator_is_a_dataclass_too():
    class Bare(Algorithm):
        particles = 4
        step: float = 0.1

        def search(self, run):
            sample(run, self.particles)

    assert make_algorithm(Bare, {"step": "0.3"}).settings == {"particles": 4, "step": 0.3}
    assert spent(Bare()) == 4


def test_an_algorithm_from_a_file_travels_without_the_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("SIZE = 6\ndef guess(run):\n    run.evaluate(run.initial(SIZE))\n")
    sent = cloudpickle.dumps(make_algorithm(f"{path}:guess"))
    with pytest.raises(InputError, match="Did you mean guess"):
        make_algorithm(f"{path}:gues")
    path.unlink()
    assert spent(cloudpickle.loads(sent)) == 6


def test_listing_the_algorithms_needs_no_numba():
    code = "import sys, psoopf.search.registry; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
