"""The papers' ways to meet the balance, and the violation that they leave."""

import math

from psoopf.compiled import lean
from psoopf.problems.dispatch_arrays import Model, Work
from psoopf.problems.dispatch_balance import BALANCED_MW, balance_on, place, reserve_shortfall
from psoopf.problems.dispatch_flows import choose_members, imbalance
from psoopf.problems.dispatch_repair import open_windows, plan_energy

# Below the audit's 1e-6 MW, so that what counts as feasible here passes there.
FEASIBLE_MW = 9e-7


@lean
def with_dependent_unit(m: Model, w: Work) -> None:
    """The unit with the widest range takes up the balance, even beyond its limits."""
    for t in range(len(w.p)):
        for _ in range(16 + 6 * len(w.left)):
            if imbalance(m, w, t) <= BALANCED_MW:
                break
            choose_members(m, w, t)
            widest, width = -1, -1.0
            for i in range(len(m.units)):
                if w.member[m.units[i].area] and m.high[t, i] - m.low[t, i] > width:
                    widest, width = i, m.high[t, i] - m.low[t, i]
            if widest < 0:
                break
            balance_on(m, w, t, widest)


@lean
def with_slack_unit(m: Model, w: Work) -> bool:
    """Mahalekshmi and Maruthupandi, sections 4.1.2 and 4.3. False where they would draw a new particle."""
    plan_energy(m, w)
    for t in range(len(w.p)):
        placed = open_windows(m, w, t, False)
        for i in range(len(m.units)):
            p = min(max(w.wish[t, i], w.window[i, 0]), w.window[i, 1])  # eq. 13 and 14
            placed &= place(m, w, t, i, _below_zone(m, i, p))  # eq. 15
        for _ in range(16 + 6 * len(w.left)):
            if imbalance(m, w, t) <= BALANCED_MW or not _find_slack(m, w, t):
                break
        if not placed or imbalance(m, w, t) > BALANCED_MW or reserve_shortfall(m, w, t) > BALANCED_MW:
            return False
    return True


@lean
def _find_slack(m: Model, w: Work, t: int) -> bool:
    """From the last unit back, the first that can take the whole mismatch within its limits does so."""
    change = choose_members(m, w, t)
    for i in range(len(m.units) - 1, -1, -1):
        before = w.p[t, i]
        # Losses make the true step differ from `change`, but hardly by half.
        if w.member[m.units[i].area] and w.window[i, 0] <= before + change / 2 <= w.window[i, 1]:
            balance_on(m, w, t, i)
            p = w.p[t, i]
            if w.window[i, 0] <= p <= w.window[i, 1] and _zone_depth(m, i, p) == 0:
                return True
            w.p[t, i] = before
            imbalance(m, w, t)
    return False


@lean
def violation(m: Model, w: Work) -> float:
    """The MW by which all limits together are broken: Σ|imbalance| is the multi-area paper's eq. 17."""
    total = 0.0
    for t in range(len(w.p)):
        total += imbalance(m, w, t) + reserve_shortfall(m, w, t)
    for i in range(len(m.units)):
        unit, energy = m.units[i], 0.0
        for t in range(len(w.p)):
            p = w.p[t, i]
            energy += p
            total += max(m.low[t, i] - p, p - m.high[t, i], 0.0) + _zone_depth(m, i, p)
            if t > 0:
                rise = p - w.p[t - 1, i]
                total += max(rise - unit.ramp_up, -rise - unit.ramp_down, 0.0)
        total += max(energy - unit.energy, 0.0)
    return total if total > FEASIBLE_MW else 0.0


@lean
def _zone_depth(m: Model, i: int, p: float) -> float:
    depth = math.inf
    for k in range(m.units[i].band, m.units[i].band_end):
        depth = min(depth, max(m.bands[k, 0] - p, p - m.bands[k, 1], 0.0))
    return depth


@lean
def _below_zone(m: Model, i: int, p: float) -> float:
    """The lower edge of the zone that holds p; p itself if none does."""
    for k in range(m.units[i].band + 1, m.units[i].band_end):
        if m.bands[k - 1, 1] < p < m.bands[k, 0] - BALANCED_MW:
            return m.bands[k - 1, 1]
    return p
