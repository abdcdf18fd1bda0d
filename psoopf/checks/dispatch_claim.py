"""Does a published dispatch hold, given the digits with which it was printed?"""

import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from psoopf.cases.case import Setpoints
from psoopf.cases.fleet import Fleet
from psoopf.checks.dispatch import audit_dispatch
from psoopf.checks.dispatch_curves import unit_cost
from psoopf.checks.verdict import Audit, Limit
from psoopf.errors import InputError
from psoopf.export import plain

LIMITS_IN_LINE = 12


@dataclass(frozen=True, kw_only=True)
class Claim:
    audit: Audit
    claimed_cost: float | None
    balance_error_mw: float  # output − demand − loss; of the worst period of a schedule
    allowed_mw: float  # on the balance
    allowed_cost: float
    by_digits: bool  # False if the user gave the tolerance

    @property
    def cost_holds(self) -> bool:
        return self.claimed_cost is None or abs(self.audit.cost - self.claimed_cost) <= self.allowed_cost

    @property
    def holds(self) -> bool:
        return self.audit.feasible and self.cost_holds

    @property
    def line(self) -> str:
        audit = self.audit
        cost = f"cost {audit.cost:.4f}"
        if self.claimed_cost is not None:
            cost += f" (claimed {self.claimed_cost:.12g}"
            cost += ")" if self.cost_holds else f", off by {self.claimed_cost - audit.cost:+.4g})"
        found = [
            cost,
            f"loss {audit.loss_mw:.4f} MW",
            f"balance error {round(self.balance_error_mw, 7) + 0.0:+.4g} MW",
        ]
        broken = [_broken(limit) for limit in audit.violations[:LIMITS_IN_LINE]]
        if len(audit.violations) > LIMITS_IN_LINE:
            broken.append(f"{len(audit.violations) - LIMITS_IN_LINE} more")
        allowed = [
            f"{self.allowed_mw:.3g} MW "
            + ("on the balance" if self.by_digits else "on each limit, as asked,")
        ]
        allowed += [f"and {self.allowed_cost:.3g} on the cost"] * (self.claimed_cost is not None)
        digits = " for the printed digits" * (self.by_digits or self.claimed_cost is not None)
        return (
            f"{'Holds' if self.holds else 'Does not hold'}: {', '.join(found)}; "
            f"{'breaks ' + ', '.join(broken) if broken else 'no limit is broken'}; "
            f"allowing {' '.join(allowed).rstrip(',')}{digits}."
        )

    def to_dict(self) -> dict[str, Any]:
        shown = (
            "holds",
            "line",
            "claimed_cost",
            "cost_holds",
            "balance_error_mw",
            "allowed_mw",
            "allowed_cost",
        )
        return self.audit.to_dict() | plain({key: getattr(self, key) for key in shown})


def check_claim(
    fleet: Fleet, dispatch: str, claimed_cost: str | None = None, tolerance: float | None = None
) -> Claim:
    """`dispatch` holds the outputs as printed, period after period. A `tolerance` in MW replaces the digits'."""
    printed = _outputs(dispatch, fleet)
    shape = (fleet.periods, len(fleet.units))
    p_mw, rounding = np.reshape([float(p) for p in printed], shape), np.reshape(_rounding(printed), shape)
    if tolerance is None:
        audit = audit_dispatch(fleet, Setpoints(p_mw=p_mw), rounding_mw=rounding.tolist())
    else:
        audit = audit_dispatch(fleet, Setpoints(p_mw=p_mw), tolerance)
    claimed = None if claimed_cost is None else _decimal(str(claimed_cost), "The claimed cost")
    allowed_cost = 0.0 if claimed is None else _half_step(claimed)
    allowed_cost += rounding.sum() * sum(tie.cost_per_mwh for tie in fleet.ties)
    for (t, i), p in np.ndenumerate(p_mw):
        costs = [unit_cost(fleet.units[i], t, p + side * rounding[t, i]) for side in (-1, 0, 1)]
        allowed_cost += max(abs(cost - costs[1]) for cost in costs)
    return Claim(
        audit=audit,
        claimed_cost=None if claimed is None else float(claimed),
        balance_error_mw=max(audit.tables["balance"]["balance_error_mw"], key=abs),
        allowed_mw=1e-6 + float(rounding.sum(axis=1).max()) if tolerance is None else tolerance,
        allowed_cost=float(allowed_cost) + 1e-12 * abs(audit.cost),
        by_digits=tolerance is None,
    )


def _outputs(text: str, fleet: Fleet) -> list[Decimal]:
    """Commas separate the outputs, unless the count only comes right with commas as decimal marks."""
    needed = fleet.periods * len(fleet.units)
    readings = [re.findall(r"[^\s,;\[\]()]+", text)]
    if "." not in text:
        readings.append([word.replace(",", ".") for word in re.findall(r"[^\s;\[\]()]+", text)])
    for words in readings:
        if len(words) == needed:
            return [_decimal(word, f"Output {k}") for k, word in enumerate(words, 1)]
    hours = f" in each of {fleet.periods} hours, {needed} in all" if fleet.periods > 1 else ""
    raise InputError(
        f"The dispatch has {len(readings[0])} outputs, but {fleet.name} needs {len(fleet.units)}{hours}. "
        "Give them in the order of `psoopf show`, separated by commas."
    )


def _decimal(word: str, what: str) -> Decimal:
    try:
        value = Decimal(word.strip().replace("−", "-"))
    except InvalidOperation:
        value = Decimal("nan")
    if not value.is_finite() or abs(value.adjusted()) > 30:
        raise InputError(f"{what} is {word[:40]!r}. Write a plain number, such as 8234.07.")
    return value


def _half_step(printed: Decimal) -> float:
    return 0.5 * 10.0 ** int(printed.as_tuple().exponent)


def _rounding(printed: list[Decimal]) -> list[float]:
    """Half of each output's last digit. Among decimals, "400" has only dropped its zeros."""
    steps = [_half_step(value) for value in printed]
    coarsest = max((step for step in steps if step < 0.5), default=0.5)
    return [min(step, coarsest) for step in steps]


def _broken(limit: Limit) -> str:
    return f"{limit.kind} of {limit.element} by {abs(limit.value - limit.limit):.4g} {limit.unit}"
