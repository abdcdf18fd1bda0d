"""What every figure shares."""

import io

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours for readers with colour blindness; indigo replaces a yellow too pale for lines.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#000000")
MAIN, BROKEN, LIMIT, RANGE = COLOURS[0], COLOURS[5], "#555555", "#DDDDDD"
SIZE = (7.0, 4.0)


def text(users_text: object) -> str:
    """Text that matplotlib draws as it stands: not as mathematics, nor hidden from a legend."""
    escaped = str(users_text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes(ax: Axes | None = None) -> Axes:
    """`ax`, or new axes in a pyplot figure, which a notebook shows; styled either way."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    return ax


def figure(size: tuple[float, float] = SIZE) -> Figure:
    """A figure for a file. It needs no screen, and pyplot does not keep it."""
    return Figure(figsize=size, layout="constrained")


def rendered(drawn: Figure, ending: str) -> bytes:
    """The content of a file with this ending, such as "pdf"."""
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # TrueType: many journals refuse matplotlib's Type 3 fonts
        drawn.savefig(content, format=ending, dpi=150)
    return content.getvalue()
