"""What a dispatch case holds, checked, and the arrays that follow from it."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from psoopf.core.arrays import Array, Index, Mask
from psoopf.core.case import Case
from psoopf.core.commitment import ON, forced
from psoopf.core.errors import InputError, number
from psoopf.core.state import State
from psoopf.core.terms.basic import COST, EMISSION, LOSS
from psoopf.core.terms.term import Term
from psoopf.dispatch.model.parts import MAX_MW, OFF, Area, FleetUnit, Losses, Tie

# The kernels and the programs have these terms built in. Any other is taken from its declaration.
NATIVE_TERMS = (COST, LOSS, EMISSION)
BASE_MW = 1.0  # a dispatch's tolerances are in MW

SIZE_LIMITS = {
    "units": 10_000,
    "units with a loss matrix": 2_000,
    "periods": 8_784,
    "outputs (units × periods)": 1_000_000,
    "areas": 200,
    "ties": 1_000,
}


def named(term: Term) -> str:
    return f"the Python function {term.name}" if term.kind == "function" else f"the term {term.name}"


def check_size(what: str, count: int) -> None:
    if count > SIZE_LIMITS[what]:
        raise InputError(f"The case has {count:,} {what}; the limit is {SIZE_LIMITS[what]:,}.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FleetData(Case):
    kind = "dispatch"

    units: tuple[FleetUnit, ...]
    areas: tuple[Area, ...]  # at least one; they hold the demand
    ties: tuple[Tie, ...] = ()
    losses: Losses | None = None
    reserve_mw: tuple[float, ...] | None = None  # spinning reserve of the whole system, per period
    profile_hours: tuple[float, ...] | None = None  # the periods' lengths, if a profile rests on them

    def __post_init__(self) -> None:
        if not self.units or not self.periods:
            raise InputError("A dispatch needs at least one unit and one period of demand.")
        check_size("units", len(self.units))
        check_size("periods", self.periods)
        check_size("outputs (units × periods)", len(self.units) * self.periods)
        check_size("areas", len(self.areas))
        check_size("ties", len(self.ties))
        for what, names in (("units", self.unit_names), ("areas", [area.name for area in self.areas])):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                raise InputError(f"{count} {what} are named {name!r}. Give each its own name.")
        self._check_periods()
        for term in self.terms:
            term.require(self)

    def setpoint_counts(self) -> dict[str, int]:
        counts = {"p_mw": len(self.units), "tie_mw": len(self.ties)}
        return counts | {ON: len(self.units)} if self.has_commitment else counts

    def holding(self, on: Mask) -> Self:
        """The dispatch that is left once it is known who is on."""
        return replace(self, held_on=on)

    def unit_in(self, period: int, i: int) -> FleetUnit:
        return self.units[i] if self.held_on is None or self.held_on[period, i] else OFF

    @cached_property
    def tie_names(self) -> list[str]:
        """Such as "1-2"; a second tie between the same areas is "1-2 (2)"."""
        seen: Counter[str] = Counter()
        names = []
        for tie in self.ties:
            name = f"{self.areas[tie.from_area].name}-{self.areas[tie.to_area].name}"
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        return names

    @cached_property
    def demand_mw(self) -> Array:
        """(periods, areas)."""
        return np.array([area.demand_mw for area in self.areas], dtype=float).T.copy()

    @cached_property
    def membership(self) -> Array:
        """(areas, units): 1 where the unit is in the area."""
        return np.equal.outer(np.arange(len(self.areas)), self.column("area")).astype(float)

    @cached_property
    def limits_mw(self) -> Array:
        """(2, periods, units): the lowest and highest outputs, with the forecasts applied."""
        limits = [[unit.limits_mw(period) for unit in self.units] for period in range(self.periods)]
        by_side = np.array(limits, dtype=float).transpose(2, 0, 1).copy()
        return by_side if self.held_on is None else by_side * self.held_on

    @cached_property
    def reach_mw(self) -> Array:
        """`limits_mw`, narrowed to what the ramps allow. Where low exceeds high, no output is feasible."""
        low, high = reach = self.limits_mw.copy()
        (up, down), previous = self.ramps_mw, self.column("before_mw")
        if self.chooses_commitment:
            must_run, must_rest = forced(self.commitments, self.horizon)
            low[~must_run], high[must_rest] = 0.0, 0.0
        low[0], high[0] = np.fmax(low[0], previous - down[0]), np.fmin(high[0], previous + up[0])
        for t in range(1, self.periods):
            low[t] = np.maximum(low[t], low[t - 1] - down[t])
            high[t] = np.minimum(high[t], high[t - 1] + up[t])
        for t in reversed(range(1, self.periods)):
            low[t - 1] = np.maximum(low[t - 1], low[t] - up[t])
            high[t - 1] = np.minimum(high[t - 1], high[t] + down[t])
        return reach

    @property
    def has_ramps(self) -> bool:
        """True if a ramp limit joins one period to the next."""
        return self.periods > 1 and any(unit.has_ramps for unit in self.units)

    @cached_property
    def longest_h(self) -> float:
        """The longest period, or an hour if that is more: the most MWh that a tolerance of 1 MW is worth."""
        return max(*self.horizon.hours, 1.0)

    @property
    def other_terms(self) -> list[tuple[Term, float]]:
        """The objective's terms that are not among `NATIVE_TERMS`, with their weights."""
        return [(term, weight) for term, weight in self.objective.terms if term not in NATIVE_TERMS]

    @cached_property
    def steepest_slope(self) -> float:
        """No less than what one MWh from any unit adds to the objective's native terms, ties included."""
        weight = self.objective.weight
        slope = max(weight("cost") * u.cost_slope + weight("emission") * u.emission_slope for u in self.units)
        return slope + weight("cost") * sum(tie.cost_per_mwh for tie in self.ties) + weight("loss")

    def column(self, key: str) -> Array:
        """One attribute of every unit; NaN for None."""
        return np.array([getattr(unit, key) for unit in self.units], dtype=float)

    def state(
        self, cost: Array, loss_mw: Array, p_mw: Array, period: Index, on: Array | float = 1.0
    ) -> State:
        """A batch of operating points, as terms see it."""
        none = np.empty((len(cost), 0))
        return State(cost, loss_mw, p_mw, 0 * p_mw, *[none] * 6, period=period, on=on, _units=self.units)

    def _check_periods(self) -> None:
        series = {f"The demand of area {area.name}": area.demand_mw for area in self.areas}
        series |= {
            f"The forecast of {u.name}": u.forecast_mw for u in self.units if u.forecast_mw is not None
        }
        if self.reserve_mw is not None:
            series["The reserve"] = tuple(number("The reserve in MW", r, 0, MAX_MW) for r in self.reserve_mw)
        for what, values in series.items():
            if len(values) != self.periods:
                raise InputError(
                    f"{what} has {len(values)} values, but the case has {self.periods} period(s). "
                    "Give one value for each."
                )
