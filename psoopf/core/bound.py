"""What a bound proves."""

import math
from dataclasses import dataclass, field
from typing import Any

from psoopf.core.case import Setpoints
from psoopf.core.plain import plain

PROVEN_PERCENT = 0.01  # an answer this near a bound is called proven optimal


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How far to go for a bound."""

    seconds: float
    method: str | None = None  # of a network: "soc" or "sdp"
    root: bool = False  # one relaxation, with no branching
    branching_seconds: float = math.inf  # nothing but the root goes on after this much of `seconds`
    gap_percent: float | None = None  # from the best answer, at which it ends; None for the usual one
    workers: int = 1
    known: float = math.inf  # the objective of an audited answer
    finds_answers: bool = True


@dataclass(frozen=True, kw_only=True)
class Bound:
    """No feasible answer has an objective below `lower_bound`. None: no valid bound; `notes` say why."""

    lower_bound: float | None
    method: str
    best_cost: float | None = None  # the audited objective of a feasible answer found on the way
    setpoints: Setpoints | None = field(default=None, repr=False)  # that answer
    infeasible: bool = False  # proven: no feasible answer exists
    seconds: float = 0.0
    interrupted: bool = False  # Ctrl-C ended the search; the bound holds all the same
    notes: tuple[str, ...] = ()

    def gap_percent(self, value: float | None) -> float | None:
        """How far the objective `value` can be above the optimum, as a share of `value`."""
        if self.lower_bound is None or not value:
            return None
        return 100 * (value - self.lower_bound) / abs(value)

    def proves(self, value: float) -> bool:
        """Whether an answer with this objective is optimal within 0.01%."""
        if value == math.inf:
            return False
        return self.lower_bound is not None and 100 * (value - self.lower_bound) <= PROVEN_PERCENT * abs(
            value
        )

    def to_dict(self) -> dict[str, Any]:
        shown = {key: value for key, value in vars(self).items() if key != "setpoints"}
        return plain(shown | {"gap_percent": self.gap_percent(self.best_cost)})


def rounded_down(bound: float) -> str:
    """To four decimals, or to five digits if that is more."""
    decimals = max(4, 4 - math.floor(math.log10(abs(bound)))) if bound else 4
    return f"{math.floor(bound * 10**decimals) / 10**decimals:.{decimals}f}"


def gap_and_verdict(bound: Bound, value: float) -> str:
    """Such as ", gap 0.0004%: proven optimal within 0.01%". The gap is rounded up."""
    gap = bound.gap_percent(value)
    figure = "" if gap is None else f", gap {math.ceil(gap * 1e4) / 1e4:z.4f}%"
    return f"{figure}: proven optimal within {PROVEN_PERCENT:g}%" if bound.proves(value) else figure
