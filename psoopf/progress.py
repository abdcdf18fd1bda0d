"""A progress bar on standard error, shown only on a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def bar(label: str, total: int, wanted: bool = True) -> Iterator[Callable[[int], None] | None]:
    """Yields a function that takes the amount done since its last call, or None if there is no bar."""
    if not wanted or not (_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
        yield None
        return
    done, due, width = 0, time.monotonic(), 0

    def advance(amount: int) -> None:
        nonlocal done, due, width
        done += amount
        if time.monotonic() >= due:
            due = time.monotonic() + 0.1
            share = min(done / max(total, 1), 1.0)
            line = f"{label} [{'#' * round(30 * share):-<30}] {share:4.0%}"
            width = len(line)
            print(line, end="\r", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
