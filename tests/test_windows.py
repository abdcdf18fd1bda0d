"""What differs on Windows, as far as it can be staged on any system."""

import sys
import threading
from types import SimpleNamespace

import pytest

import psoopf as po
from psoopf.core import processes


@pytest.mark.parametrize(
    "line",
    [
        r'network = "C:\Users\me\net.json"',
        r'network = "data\net.json"',
        r'network = "nets\three.m"',
        'network = "ieee30"\nprofile = "days\\friday.csv"',
    ],
)
def test_a_path_with_backslashes_gets_a_hint(tmp_path, line):
    (tmp_path / "case.toml").write_text(line)
    with pytest.raises(po.InputError, match="forward slashes") as error:
        po.load(tmp_path / "case.toml")
    assert str(error.value).isprintable()


def test_a_worker_waits_on_its_parents_handle_and_ends_with_it(monkeypatch):
    calls = []
    windows = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=-1,
        OpenProcess=lambda access, inherit, pid: f"handle of {pid}",
        WaitForSingleObject=lambda handle, milliseconds: calls.append(handle),
    )
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(processes, "os", SimpleNamespace(_exit=calls.append))
    processes._end_with(42)
    assert calls == ["handle of 42", 1]


def test_no_wait_on_highs_is_endless(monkeypatch):
    """On Windows only a wait with a timeout lets Ctrl-C through."""
    import highspy

    real_run, real_wait, timeouts = highspy.Highs.run, threading.Condition.wait, []
    running = threading.Event()

    def slow_run(solver):
        running.set()
        threading.Event().wait(0.25)
        running.clear()
        return real_run(solver)

    def wait(condition, timeout=None):
        if running.is_set() and threading.current_thread() is threading.main_thread():
            timeouts.append(timeout)
        return real_wait(condition, timeout)

    monkeypatch.setattr(highspy.Highs, "run", slow_run)
    monkeypatch.setattr(threading.Condition, "wait", wait)
    po.lower_bound("rts12-day", time_limit=0.3)
    assert any(timeout is not None and timeout <= 0.2 for timeout in timeouts)
