"""A dispatch case: units that meet a demand, with no network between them."""

import dataclasses
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import Case, Columns
from psoopf.core.errors import InputError, number, one_of
from psoopf.core.horizon import Horizon
from psoopf.dispatch.model import describe as fleet_describe
from psoopf.dispatch.model import options as fleet_options
from psoopf.dispatch.model.parts import MAX_MW, Area, FleetUnit, Losses, Tie

SIZE_LIMITS = {
    "units": 10_000,
    "units with a loss matrix": 2_000,
    "periods": 8_784,
    "outputs (units × periods)": 1_000_000,
    "areas": 200,
    "ties": 1_000,
}


def check_size(what: str, count: int) -> None:
    if count > SIZE_LIMITS[what]:
        raise InputError(f"The case has {count:,} {what}; the limit is {SIZE_LIMITS[what]:,}.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fleet(Case):
    kind = "dispatch"
    options = ("demand", "objective", "tie_limit", "area_demand", "ramp_scale", "reserve")

    units: tuple[FleetUnit, ...]
    areas: tuple[Area, ...]  # at least one; they hold the demand
    ties: tuple[Tie, ...] = ()
    losses: Losses | None = None
    reserve_mw: tuple[float, ...] | None = None  # spinning reserve of the whole system, per period

    def __post_init__(self) -> None:
        if self.horizon.periods != len(self.areas[0].demand_mw):
            object.__setattr__(self, "horizon", Horizon((1.0,) * len(self.areas[0].demand_mw)))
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
        return {"p_mw": len(self.units), "tie_mw": len(self.ties)}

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
        return np.array(limits, dtype=float).transpose(2, 0, 1).copy()

    @cached_property
    def reach_mw(self) -> Array:
        """`limits_mw`, narrowed to what the ramps allow. Where low exceeds high, no output is feasible."""
        low, high = reach = self.limits_mw.copy()
        up, down, previous = (self.column(key) for key in ("ramp_up_mw", "ramp_down_mw", "p_previous_mw"))
        low[0], high[0] = np.fmax(low[0], previous - down), np.fmin(high[0], previous + up)
        for t in range(1, self.periods):
            low[t], high[t] = np.maximum(low[t], low[t - 1] - down), np.minimum(high[t], high[t - 1] + up)
        for t in reversed(range(self.periods - 1)):
            low[t], high[t] = np.maximum(low[t], low[t + 1] - up), np.minimum(high[t], high[t + 1] + down)
        return reach

    @property
    def has_ramps(self) -> bool:
        """True if a ramp limit joins one period to the next."""
        return self.periods > 1 and any(min(u.ramp_up_mw, u.ramp_down_mw) < math.inf for u in self.units)

    @cached_property
    def steepest_slope(self) -> float:
        """No less than the change of the objective for one MW from any unit, ties included."""
        weight = self.objective.weight
        slope = max(weight("cost") * u.cost_slope + weight("emission") * u.emission_slope for u in self.units)
        return slope + weight("cost") * sum(tie.cost_per_mwh for tie in self.ties) + weight("loss")

    def column(self, key: str) -> Array:
        """One attribute of every unit; NaN for None."""
        return np.array([getattr(unit, key) for unit in self.units], dtype=float)

    def replace(self, **options: Any) -> Self:
        given = {
            one_of("option", k, self.options): value for k, value in options.items() if value is not None
        }
        return dataclasses.replace(self, **fleet_options.changes(self, given)) if given else self

    def facts(self) -> dict[str, Any]:
        return fleet_describe.facts(self)

    def tables(self) -> dict[str, Columns]:
        return fleet_describe.tables(self)

    def document(self) -> dict[str, Any]:
        return fleet_describe.document(self)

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
