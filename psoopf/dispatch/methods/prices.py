"""Ipopt's multipliers as each area's price, and as the shadow prices of binding limits."""

from collections.abc import Iterator
from typing import Any

from psoopf.core.case import Columns
from psoopf.core.ipopt import Solution
from psoopf.dispatch.formulation.linear import LinearDispatch
from psoopf.dispatch.model.describe import columns
from psoopf.dispatch.model.fleet import Fleet

BINDING_MW = 1e-5
LEAST_PRICE = 1e-6


def price_unit(fleet: Fleet) -> str:
    return "$/MWh" if fleet.objective.is_cost else "objective per MW"


def dated(fleet: Fleet, period: int | None, row: dict[str, Any]) -> dict[str, Any]:
    return row if fleet.periods == 1 else {"period": None if period is None else period + 1} | row


def price_tables(linear: LinearDispatch, point: Solution) -> dict[str, Columns]:
    """A price is the cost of one more MW of demand; a shadow price, the saving from one more MW of room."""
    fleet, unit, scale = linear.fleet, price_unit(linear.fleet), linear.fleet.objective.scale
    prices = [
        dated(
            fleet, t, {"area": area.name, "price": -float(point.row_multipliers[row]) / scale, "unit": unit}
        )
        for t, rows in enumerate(linear.balances)
        for area, row in zip(fleet.areas, rows, strict=True)
    ]
    totals: dict[tuple[str, str, int | None], float] = {}
    for kind, element, t, multiplier in _multipliers(linear, point):
        totals[kind, element, t] = totals.get((kind, element, t), 0.0) + abs(float(multiplier))
    shadows = [
        dated(fleet, t, {"kind": kind, "element": element, "shadow_price": price / scale, "unit": unit})
        for (kind, element, t), price in sorted(totals.items(), key=lambda item: (item[0][2] or 0, -item[1]))
        if price > LEAST_PRICE
    ]
    return {"prices": columns(prices)} | ({"shadow_prices": columns(shadows)} if shadows else {})


def _multipliers(linear: LinearDispatch, point: Solution) -> Iterator[tuple[str, str, int | None, float]]:
    fleet = linear.fleet
    for row, (kind, element, period) in linear.labels.items():
        multiplier = point.row_multipliers[row]
        yield (
            kind if kind != "ramp" else "ramp_up" if multiplier > 0 else "ramp_down",
            element,
            period,
            multiplier,
        )
    for t in range(fleet.periods):
        for name, parts in zip(fleet.tie_names, linear.flows[t], strict=True):
            yield "tie_limit", f"tie {name}", t, max(*point.bound_multipliers[parts], 0.0)
        for i, (unit, column) in enumerate(zip(fleet.units, linear.outputs[t], strict=True)):
            multiplier = point.bound_multipliers[column]
            side = int(multiplier > 0)
            limit = fleet.limits_mw[side, t, i]
            # An output may also rest on a valve point or a change of fuel, but those are no limits.
            candidates = [
                (("p_min", "p_max" if limit == unit.p_max_mw else "forecast")[side], limit),
                *(("zone", zone[1 - side]) for zone in unit.zones_mw),
                (("ramp_down", "ramp_up")[side], fleet.reach_mw[side, t, i]),
            ]
            kinds = [kind for kind, value in candidates if abs(point.x[column] - value) < BINDING_MW]
            if kinds:
                yield kinds[0], unit.name, t, multiplier
