"""What a bound proves."""

import math
from dataclasses import dataclass, field
from typing import Any

from psoopf.core.case import Setpoints
from psoopf.core.plain import plain


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How far to go for a bound."""

    seconds: float
    method: str | None = None  # of a network: "soc" or "sdp"
    root: bool = False  # one relaxation, with no branching
    gap_percent: float = 0.001  # from the best answer, at which it ends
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
    notes: tuple[str, ...] = ()

    def gap_percent(self, value: float | None) -> float | None:
        """How far the objective `value` can be above the optimum, as a share of `value`."""
        if self.lower_bound is None or not value:
            return None
        return 100 * (value - self.lower_bound) / abs(value)

    def to_dict(self) -> dict[str, Any]:
        shown = {key: value for key, value in vars(self).items() if key != "setpoints"}
        return plain(shown | {"gap_percent": self.gap_percent(self.best_cost)})
