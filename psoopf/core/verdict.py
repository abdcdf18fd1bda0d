"""What an audit finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from psoopf.core.case import Columns
from psoopf.core.plain import plain
from psoopf.core.risk import Risk

TOLERANCE = 1e-6  # per unit on a network, MW in a dispatch
_WORDING = {
    "zone": "the nearest edge of a prohibited zone is {limit}, found {value}",
    "balance": "the balance needs {limit}, found {value}",
}


@dataclass(frozen=True)
class Limit:
    """A quantity beside its limit, both in `unit`."""

    kind: str  # such as "p_max", "balance", "vm_min" or "loading"
    element: str  # such as "G3" or "line 4 (2-5), hour 7, without line 1"
    value: float
    limit: float
    unit: str = "MW"

    def __str__(self) -> str:
        if math.isnan(self.value) and math.isnan(self.limit):  # a reason, with no quantity
            return self.element
        # As many digits as it takes to show the difference.
        digits = next((n for n in range(7, 13) if f"{self.limit:.{n}g}" != f"{self.value:.{n}g}"), 7)
        value, limit = f"{self.value:.{digits}g}", f"{self.limit:.{digits}g} {self.unit}"
        wording = _WORDING.get(self.kind, "{kind} is {limit}, found {value}")
        return f"{self.element}: {wording.format(kind=self.kind, value=value, limit=limit)}"

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The cost and the verdict of a set of set points. Sums run over the periods of a schedule.

    Numbers are NaN where there is nothing to compute them from, as after a diverged load flow.
    """

    cost: float
    objective_value: float
    loss_mw: float
    p_mw: list[float] | list[list[float]]  # per unit; per period and unit for a schedule
    violations: tuple[Limit, ...]  # the worst first
    binding: tuple[Limit, ...] = ()
    terms: dict[str, float] = field(default_factory=dict)  # each objective term that the case defines
    # "generators" always; "buses", "branches", "taps", "ties" and so on where they apply.
    # A schedule's tables have a column "period", counted from 1.
    tables: dict[str, Columns] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    risk: Risk | None = None  # if samples or scenarios were asked for

    @property
    def feasible(self) -> bool:
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "cost": self.cost,
                "feasible": self.feasible,
                "loss_mw": self.loss_mw,
                "objective_value": self.objective_value,
                "violations": [limit.to_dict() for limit in self.violations],
                "binding": [limit.to_dict() for limit in self.binding],
                "p_mw": self.p_mw,
                "terms": self.terms,
                "notes": self.notes,
            }
            | ({"risk": self.risk.to_dict()} if self.risk else {})
        )


def no_answer(kind: str, reasons: Sequence[str]) -> Audit:
    """The verdict where there are no set points to audit."""
    violations = tuple(Limit(kind, reason, math.nan, math.nan, "") for reason in reasons)
    return Audit(cost=math.nan, objective_value=math.nan, loss_mw=math.nan, p_mw=[], violations=violations)
