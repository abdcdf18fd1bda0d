"""Meeting one period's balance and reserve, within given windows. No cost is looked at."""

import math

from psoopf.compiled import lean
from psoopf.problems.dispatch_arrays import Model, Work
from psoopf.problems.dispatch_costs import ON_CUSP_MW, exact_fuel_end, on_cusp
from psoopf.problems.dispatch_flows import TINY_MW, choose_members, imbalance, times_b

BALANCED_MW = 1e-7
# Who takes up a mismatch, in this order. A unit on a cusp or a limit is probably meant to be there.
OFF_CUSP, ROOMIEST, EVERY_UNIT = range(3)


@lean
def place(m: Model, w: Work, t: int, i: int, wish: float) -> bool:
    """Give unit i the allowed output nearest to `wish`. False if its window holds none."""
    unit, low, high = m.units[i], w.window[i, 0], w.window[i, 1]
    if unit.piece_end - unit.piece > 1:
        wish = exact_fuel_end(m.pieces, unit, wish)
    w.p[t, i], w.band[i, 0], w.band[i, 1] = min(max(wish, low), high), low, high
    if unit.band_end - unit.band == 1:
        return True
    nearest = math.inf
    for k in range(unit.band, unit.band_end):
        start, end = max(m.bands[k, 0], low), min(m.bands[k, 1], high)
        p = min(max(wish, start), end)
        if start <= end + ON_CUSP_MW and abs(p - wish) < nearest:
            nearest, w.p[t, i], w.band[i, 0], w.band[i, 1] = abs(p - wish), p, min(start, end), end
    return nearest < math.inf


@lean
def balance(m: Model, w: Work, t: int) -> bool:
    """Move the outputs until every area balances, losses included."""
    crossed = -1
    for _ in range(16 + 6 * len(w.left)):
        if imbalance(m, w, t) <= BALANCED_MW:
            return True
        change = choose_members(m, w, t)
        for movers in range(EVERY_UNIT + 1):
            if abs(change) > TINY_MW:
                _choose_movers(m, w, t, change, movers)
                change = _advance(m, w, t, change)
        if abs(change) > BALANCED_MW / 2:
            crossed = _cross_zones(m, w, t, change, crossed)
            if crossed < 0:
                return False
    return False


@lean
def balance_on(m: Model, w: Work, t: int, slack: int) -> None:
    """Let one unit, and no other, take up the mismatch of its group of areas, whatever its limits."""
    for i in range(len(m.units)):
        w.move[i] = 0.0
    change = 0.0
    for a in range(len(w.left)):
        change -= w.left[a] if w.member[a] else 0.0
    # Twice the mismatch is enough unless half of the next MW would be lost.
    w.move[slack], w.band[slack, 0], w.band[slack, 1] = 2 * change, -math.inf, math.inf
    _advance(m, w, t, change)


@lean
def reserve_shortfall(m: Model, w: Work, t: int) -> float:
    if m.reserve[t] == 0:
        return 0.0
    held = 0.0
    for i in range(len(m.units)):
        held += min(max(m.top[t, i] - w.p[t, i], 0.0), m.units[i].reserve_max)
    return max(m.reserve[t] - held, 0.0)


@lean
def free_reserve(m: Model, w: Work, t: int, shortfall: float) -> None:
    """Lower the units whose headroom is below their reserve limit, and keep any from using reserve up."""
    room = 0.0
    for i in range(len(m.units)):
        w.move[i] = max(w.p[t, i] - max(m.top[t, i] - m.units[i].reserve_max, w.band[i, 0]), 0.0)
        room += w.move[i]
    share = 1.0 if room <= shortfall else shortfall / room
    for i in range(len(m.units)):
        w.p[t, i] -= share * w.move[i]
        ceiling = max(w.p[t, i], m.top[t, i] - m.units[i].reserve_max)
        w.window[i, 1], w.band[i, 1] = min(w.window[i, 1], ceiling), min(w.band[i, 1], ceiling)


@lean
def _choose_movers(m: Model, w: Work, t: int, change: float, movers: int) -> None:
    """Set `move` to the way from each mover's output to the end of its band."""
    side, roomiest = 1 if change > 0 else 0, 0
    for i in range(len(m.units)):
        p = w.p[t, i]
        moves = w.member[m.units[i].area]
        if moves and movers == OFF_CUSP:
            inside = w.band[i, 0] + ON_CUSP_MW < p < w.band[i, 1] - ON_CUSP_MW
            moves = inside and not on_cusp(m.pieces, m.units[i], p)
        w.move[i] = w.band[i, side] - p if moves else 0.0
    if movers == ROOMIEST:
        for i in range(1, len(m.units)):
            if abs(w.move[i]) > abs(w.move[roomiest]):
                w.move[roomiest], roomiest = 0.0, i
            else:
                w.move[i] = 0.0


@lean
def _advance(m: Model, w: Work, t: int, change: float) -> float:
    """Go the share α of `move` that adds `change` to the members' net output. Returns what is still due.

    With Kron's formula the gain is slope·α − bend·α², so α is the root of a quadratic and exact.
    """
    slope = bend = 0.0
    for i in range(len(m.units)):
        slope += w.move[i]
    if slope == 0:
        return change
    if len(m.b):
        times_b(m, w.move, w.b_move)
        for i in range(len(m.units)):
            if w.member[m.units[i].area]:
                slope -= w.move[i] * (w.bp[i] + m.units[i].b0) + w.p[t, i] * w.b_move[i]
                bend += w.move[i] * w.b_move[i]
    if slope * change <= 0:  # more output would only be lost
        return change
    discriminant = max(slope * slope - 4 * bend * change, 0.0)
    alpha = min(2 * change / (slope + math.copysign(math.sqrt(discriminant), slope)), 1.0)
    for i in range(len(m.units)):
        if w.move[i] != 0:
            w.p[t, i] = min(max(w.p[t, i] + alpha * w.move[i], w.band[i, 0]), w.band[i, 1])
    for i in range(len(m.b)):
        w.bp[i] += alpha * w.b_move[i]
    return change - alpha * (slope - alpha * bend)


@lean
def _cross_zones(m: Model, w: Work, t: int, change: float, last: int) -> int:
    """All bands are used up: take units across their next zone. Returns one that crossed, or −1.

    Units cross for as long as that does not overshoot. If every crossing would, the narrowest is made,
    but not by `last`, who would only undo its own.
    """
    due, crossed, narrowest, least = abs(change), -1, -1, math.inf
    for i in range(len(m.units)):
        if w.member[m.units[i].area]:
            gap = abs(_beyond_zone(m, w, i, change) - w.p[t, i])
            if gap <= due:
                place(m, w, t, i, _beyond_zone(m, w, i, change))
                due, crossed = due - gap - (w.band[i, 1] - w.band[i, 0]), i
            elif gap < least and i != last:
                narrowest, least = i, gap
    if crossed < 0 and narrowest >= 0:
        place(m, w, t, narrowest, _beyond_zone(m, w, narrowest, change))
        return narrowest
    return crossed


@lean
def _beyond_zone(m: Model, w: Work, i: int, direction: float) -> float:
    """The far edge of unit i's next zone in that direction; inf if its window ends before that."""
    unit = m.units[i]
    for k in range(unit.band, unit.band_end):
        if direction > 0 and w.band[i, 1] < m.bands[k, 0] <= w.window[i, 1]:
            return m.bands[k, 0]
        mirrored = unit.band + unit.band_end - 1 - k
        if direction < 0 and w.window[i, 0] <= m.bands[mirrored, 1] < w.band[i, 0]:
            return m.bands[mirrored, 1]
    return math.inf
