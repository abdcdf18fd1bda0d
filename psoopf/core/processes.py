"""Tasks on this machine's cores, in processes that leave Ctrl-C to their parent."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Task = TypeVar("Task")
Done = TypeVar("Done")


class WorkerLost(Exception):
    """A worker died, and its pool with it. The tasks that had not ended can be given out again."""


def in_processes(
    perform: Callable[[Task], Done], tasks: Iterable[Task], workers: int
) -> Generator[Done, None, None]:
    """Takes tasks only as fast as they are finished, and yields them in the order in which they end."""
    if workers == 1:
        yield from map(perform, tasks)
        return
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import BrokenProcessPool

    start = {"initializer": _become_worker, "initargs": (os.getpid(),)}
    with parallel_config("loky", inner_max_num_threads=1, **start), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # it warns of the tasks that Ctrl-C cancels
        pool = Parallel(workers, batch_size=1, return_as="generator_unordered")
        try:
            with _deaf_to_ctrl_c():
                finished = pool(delayed(perform)(task) for task in tasks)
            yield from finished
        except BrokenProcessPool:
            raise WorkerLost from None


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers that are started within this inherit it, and so print no traceback if Ctrl-C comes early."""
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if sys.platform == "win32":
        # There getppid() never changes, and in a virtual environment it names a launcher.
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        except PermissionError:
            return  # it lives, but cannot be watched
        except OSError:
            pass  # it has gone already
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
