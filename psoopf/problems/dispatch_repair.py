"""The default repair: from any wished schedule to a feasible one near it.

Periods are balanced in turn, each within the ramps from the one before. That can run into a dead end: a
ramp too steep from here, or no water left. The sweep then backs up and repeats those periods tethered to
the anchor, a feasible schedule found beforehand: each must leave the anchor's next period within reach,
and its later energy unspent. The anchor's own outputs always meet the tether, so the sweep always ends
feasible. It never backs up past a tethered period, so its time is linear in the periods.
"""

import math

from psoopf.compiled import lean
from psoopf.problems.dispatch_arrays import Model, Work
from psoopf.problems.dispatch_balance import BALANCED_MW, balance, free_reserve, place, reserve_shortfall
from psoopf.problems.dispatch_costs import ON_CUSP_MW

# If a tethered period cannot be balanced, its wishes are drawn this far towards the anchor.
RETREATS = (0.0, 0.5, 0.9, 1.0)


@lean
def repair(m: Model, w: Work) -> bool:
    """Fill `w.p` from `w.wish`. False if that failed, which it can only do without an anchor."""
    plan_energy(m, w)
    feasible = True
    t = safe = tethered_until = 0  # a tethered sweep from period `safe` cannot fail
    back = 0
    while t < len(w.p):
        tethered = t < tethered_until
        if repair_period(m, w, t, tethered):
            t += 1
            if tethered and t == tethered_until:
                safe, back = t, 0
        elif len(m.anchor) and not (tethered and tethered_until - back <= safe):
            tethered_until, back = max(tethered_until, t + 1), max(2 * back, 2)
            t = max(tethered_until - back, safe)
        else:
            feasible = False
            t += 1
    return feasible


@lean
def repair_period(m: Model, w: Work, t: int, tethered: bool) -> bool:
    is_open = open_windows(m, w, t, tethered)
    for retreat in RETREATS:
        placed = is_open
        for i in range(len(m.units)):
            wish = w.wish[t, i] + retreat * (m.anchor[t, i] - w.wish[t, i]) if retreat else w.wish[t, i]
            placed &= place(m, w, t, i, wish)
        balanced = balance(m, w, t)
        shortfall = reserve_shortfall(m, w, t)
        if balanced and shortfall > BALANCED_MW:
            free_reserve(m, w, t, shortfall)
            balanced = balance(m, w, t) and reserve_shortfall(m, w, t) <= BALANCED_MW
            open_windows(m, w, t, tethered)
        if (placed and balanced) or not (tethered and is_open):
            return placed and balanced
    return False


@lean
def plan_energy(m: Model, w: Work) -> None:
    """Scale each hydro unit's wishes into its budget, and note the energy that later periods need."""
    periods = len(w.p)
    for i in range(len(m.units)):
        if m.units[i].energy == math.inf:
            continue
        wished = least = 0.0
        for t in range(periods):
            wished, least = wished + w.wish[t, i], least + m.low[t, i]
        budget = max(m.units[i].energy, least)
        share = (budget - least) / (wished - least) if wished > budget else 1.0
        later = anchored = 0.0
        for t in range(periods - 1, -1, -1):
            w.wish[t, i] = m.low[t, i] + share * (w.wish[t, i] - m.low[t, i])
            w.planned[0, t, i], w.planned[1, t, i] = later, anchored
            later += w.wish[t, i]
            anchored += m.anchor[t, i] if len(m.anchor) else 0.0


@lean
def open_windows(m: Model, w: Work, t: int, tethered: bool) -> bool:
    """What each unit may produce, given the periods before. False if that is nothing, for some unit."""
    is_open = True
    for i in range(len(m.units)):
        unit, low, high = m.units[i], m.low[t, i], m.high[t, i]
        if t > 0:
            low, high = max(low, w.p[t - 1, i] - unit.ramp_down), min(high, w.p[t - 1, i] + unit.ramp_up)
        if tethered and t + 1 < len(w.p):
            following = m.anchor[t + 1, i]
            low, high = max(low, following - unit.ramp_up), min(high, following + unit.ramp_down)
        if unit.energy < math.inf:
            w.used[t, i] = w.used[t - 1, i] + w.p[t - 1, i] if t > 0 else 0.0
            high = min(high, unit.energy - w.used[t, i] - w.planned[int(tethered), t, i])
        is_open &= low <= high + ON_CUSP_MW
        w.window[i, 0], w.window[i, 1] = low, max(low, high)
    return is_open
