"""A progress bar on standard error, shown only on a terminal or in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_wanted: ContextVar[bool] = ContextVar("wanted", default=True)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def bar(label: str, total: int, wanted: bool = True, delay: float = 0.0) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the amount done since its last call.

    The bar appears after `delay` seconds. If it is not wanted, neither are the bars inside it.
    """
    token = _wanted.set(wanted and _wanted.get())
    try:
        if _wanted.get() and (_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
            from tqdm import tqdm

            layout = "{desc} [{bar:30}] {percentage:3.0f}%"
            with tqdm(
                desc=label, total=total, delay=delay, leave=False, ascii="-#", bar_format=layout
            ) as shown:
                yield lambda amount: shown.update(min(amount, total - shown.n))
        else:
            yield lambda amount: None
    finally:
        _wanted.reset(token)
