import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
gc.set_threshold(20_000)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a run in the background starts out deaf to it

# Seeded, and without a deadline: the first example may have to compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws numbers from the source that is loaded, which differs with the order of the tests.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process. Returns its exit status, standard output and standard error."""
    from psoopf.cli import main

    def run(*words):
        monkeypatch.setattr("sys.argv", ["psoopf", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def bound_only_where_tested(request, monkeypatch):
    """The bound beside each feasible answer would add half to the time of tests that never look at it."""
    if request.path.parent.name not in ("bounds", "released") and request.path.name != "test_docs.py":
        monkeypatch.setattr("psoopf.workflows.bounding.SHARE_OF_WAIT", 0.0)
        monkeypatch.setattr("psoopf.workflows.bounding.ROOT_SECONDS", 0.0)
