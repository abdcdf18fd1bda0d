"""Does a published dispatch hold, given the digits with which it was printed?"""

import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from statistics import median_high, median_low
from typing import Any

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Case, Setpoints
from psoopf.core.errors import InputError
from psoopf.core.plain import plain
from psoopf.core.verdict import Audit, Limit
from psoopf.dispatch.checks.audit import audit_dispatch
from psoopf.dispatch.checks.curves import unit_cost
from psoopf.dispatch.model.fleet import Fleet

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
        if self.by_digits:
            allowed = f"the printed digits allow {self.allowed_mw:.3g} MW on the balance"
            on_cost = f" and {self.allowed_cost:.3g} on the cost"
        else:
            allowed = f"the tolerance is {self.allowed_mw:.3g} MW on each limit"
            on_cost = f", and the printed digits allow {self.allowed_cost:.3g} on the cost"
        if self.claimed_cost is not None:
            allowed += on_cost
        return (
            f"{'Holds' if self.holds else 'Does not hold'}: {', '.join(found)}; "
            f"{'breaks ' + ', '.join(broken) if broken else 'no limit is broken'}; "
            f"{allowed}."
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
    """`dispatch` holds the outputs as printed, period after period. `tolerance` MW replaces their digits."""
    p_mw, rounding = printed_outputs(dispatch, fleet)
    if tolerance is None:
        audit = audit_dispatch(fleet, Setpoints(p_mw=p_mw), rounding_mw=rounding.tolist())
    else:
        audit = audit_dispatch(fleet, Setpoints(p_mw=p_mw), tolerance)
    claimed, allowed_cost = (None, 0.0) if claimed_cost is None else printed_cost(claimed_cost)
    hours = fleet.horizon.duration_h
    allowed_cost += (hours[:, None] * rounding).sum() * sum(tie.cost_per_mwh for tie in fleet.ties)
    for (t, i), p in np.ndenumerate(p_mw):
        costs = [unit_cost(fleet.units[i], t, float(p + side * rounding[t, i])) for side in (-1, 0, 1)]
        allowed_cost += hours[t] * max(abs(cost - costs[1]) for cost in costs)
    return Claim(
        audit=audit,
        claimed_cost=claimed,
        balance_error_mw=max(audit.tables["balance"]["balance_error_mw"], key=abs),
        allowed_mw=1e-6 + float(rounding.sum(axis=1).max()) if tolerance is None else tolerance,
        allowed_cost=float(allowed_cost) + 1e-12 * abs(audit.cost),
        by_digits=tolerance is None,
    )


def printed_outputs(text: str, case: Case) -> tuple[Array, Array]:
    """(periods, units) twice: the outputs, and how far rounding may have moved each.

    Commas separate the outputs, unless the count only comes right with commas as decimal marks.
    """
    shape = (case.periods, len(case.unit_names))
    needed = shape[0] * shape[1]
    readings = [re.findall(r"[^\s,;\[\]()]+", text)]
    if "." not in text:
        readings.append([word.strip(",").replace(",", ".") for word in re.findall(r"[^\s;\[\]()]+", text)])
    for words in readings:
        if len(words) == needed:
            printed = [_decimal(word, f"Output {k}") for k, word in enumerate(words, 1)]
            return np.reshape([float(p) for p in printed], shape), np.reshape(_rounding(printed), shape)
    each = (
        f" in each of {case.periods} {case.horizon.period_word}s, {needed} in all" if case.periods > 1 else ""
    )
    raise InputError(
        f"The dispatch has {len(readings[0])} outputs, but {case.name} needs {shape[1]}{each}. "
        "Give them in the order of `psoopf show`, separated by commas."
    )


def printed_cost(text: str) -> tuple[float, float]:
    """The cost, and half of its last digit."""
    claimed = _decimal(text, "The claimed cost")
    return float(claimed), _half_step(claimed)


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
    """Half of each output's last digit, unless it has only dropped its zeros, as "400" beside "300.27" has.

    A table keeps either to a number of decimals or to a number of digits, so the coarser reading counts.
    """
    fractions = [value.as_tuple() for value in printed if _half_step(value) < 0.5]
    if not fractions:
        return [min(_half_step(value), 0.5) for value in printed]
    decimals = median_low(-int(value.exponent) for value in fractions)
    digits = median_high(len(value.digits) for value in fractions)
    return [
        min(_half_step(value), 0.5 * 10.0 ** min(max(-decimals, value.adjusted() + 1 - digits), 0))
        for value in printed
    ]


def _broken(limit: Limit) -> str:
    return f"{limit.kind} of {limit.element} by {abs(limit.value - limit.limit):.4g} {limit.unit}"
