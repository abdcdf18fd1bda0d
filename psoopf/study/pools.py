"""Where tasks run: in this process, on this machine's cores, or on a Dask cluster.

Each pool takes tasks only as fast as it finishes them, and yields them in the order in which they end.
"""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager

from psoopf.errors import InputError, notice
from psoopf.study.work import Done, Task, perform

CONNECT_SECONDS = 10

Finished = Generator[Done, None, None]


class WorkerLost(Exception):
    """A worker died, and its pool with it. The tasks that had not ended can be given out again."""


def all_cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def on_this_machine(tasks: Iterator[Task], workers: int) -> Finished:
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

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # Behind a launcher, as in a virtual environment on Windows, the parent cannot be watched this way.
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(tasks: Iterator[Task], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'psoopf[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from None
    with client:
        if not client.nthreads():
            notice(f"Waiting for a worker to join {address}.")
        running = distributed.as_completed(loop=client.loop)
        room, counted = 0, -float("inf")
        while True:
            if time.monotonic() > counted + 2:  # workers may come and go
                room, counted = 2 * max(1, len(client.nthreads())), time.monotonic()
            while running.count() < room and (task := next(tasks, None)) is not None:
                running.add(client.submit(perform, task, pure=False))
            if running.is_empty():
                return
            try:
                yield next(running).result()
            except ModuleNotFoundError as error:
                raise InputError(f"A worker lacks {error.name}. Install psoopf on every worker.") from None
            except (distributed.KilledWorker, distributed.CancelledError, OSError):
                raise WorkerLost from None
