"""Each area's surplus, and the cheapest tie flows that carry it to the areas that are short.

Flows are no coordinates of a particle: given the outputs, the best flows follow, in any topology.
"""

import math

from psoopf.compiled import lean
from psoopf.problems.dispatch_arrays import Model, Records, Work

TINY_MW = 1e-10


@lean
def imbalance(m: Model, w: Work, t: int) -> float:
    """The MW that no flows can even out. It also sets the period's loss and flows, `bp` and `left`."""
    loss = 0.0
    for a in range(len(w.left)):
        w.left[a] = -m.demand[t, a] - m.b00[a]
        loss += m.b00[a]
    if len(m.b):
        times_b(m, w.p[t], w.bp)
        for i in range(len(m.units)):
            lost = w.p[t, i] * (w.bp[i] + m.units[i].b0)
            w.left[m.units[i].area] -= lost
            loss += lost
    area, output = 0, 0.0
    for i in range(len(m.units)):  # summed in a register for as long as the area stays the same
        if m.units[i].area != area:
            w.left[area] += output
            area, output = m.units[i].area, 0.0
        output += w.p[t, i]
    w.left[area] += output
    w.loss[t] = loss
    if len(m.ties):
        _route(m, w, t)
    total = 0.0
    for a in range(len(w.left)):
        total += abs(w.left[a])
    return total


@lean
def times_b(m: Model, vector: Records, out: Records) -> None:
    """out = b·vector, as a sum of rows: that vectorises without reordering any sum."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(out)):
        if vector[i] != 0:
            for j in range(len(out)):
                out[j] += m.b[i, j] * vector[i]


@lean
def choose_members(m: Model, w: Work, t: int) -> float:
    """Mark the area that is furthest off balance, and all that could help it over ties with room.

    Returns the MW by which their net output must change.
    """
    worst = 0
    for a in range(len(w.left)):
        w.member[a] = False
        if abs(w.left[a]) > abs(w.left[worst]):
            worst = a
    w.member[worst] = growing = True
    outward = 1.0 if w.left[worst] > 0 else -1.0
    while growing:
        growing = False
        for k in range(len(m.ties)):
            tie = m.ties[k]
            if w.member[tie.start] != w.member[tie.end]:
                sign = outward if w.member[tie.start] else -outward
                if tie.limit - sign * w.flow[t, k] > TINY_MW:
                    w.member[tie.start] = w.member[tie.end] = growing = True
    change = 0.0
    for a in range(len(w.left)):
        if w.member[a]:
            change -= w.left[a]
    return change


@lean
def _route(m: Model, w: Work, t: int) -> None:
    """A flow of least cost, by successive shortest paths."""
    for k in range(len(m.ties)):
        w.flow[t, k] = 0.0
    while True:
        sink = _nearest_shortfall(m, w, t)
        if sink < 0:
            return
        amount, source = -w.left[sink], sink
        for _ in range(len(w.left)):
            k = w.via[source]
            if k >= 0:
                sign, source = _arriving(m.ties[k], source)
                amount = min(amount, _room_and_cost(m.ties[k], sign * w.flow[t, k])[0])
        if w.via[source] >= 0:  # rounding has closed the route into a ring
            return
        amount, area = min(amount, w.left[source]), sink
        while area != source:
            k = w.via[area]
            sign, area = _arriving(m.ties[k], area)
            w.flow[t, k] += sign * amount
        w.left[source] -= amount
        w.left[sink] += amount


@lean
def _nearest_shortfall(m: Model, w: Work, t: int) -> int:
    """The short area that a surplus reaches most cheaply, or −1, by Bellman and Ford's method."""
    for a in range(len(w.left)):
        w.price[a], w.via[a] = 0.0 if w.left[a] > TINY_MW else math.inf, -1
    for _ in range(len(w.left)):
        settled = True
        for k in range(len(m.ties)):
            tie = m.ties[k]
            for end in (tie.end, tie.start):
                sign, start = _arriving(tie, end)
                room, cost = _room_and_cost(tie, sign * w.flow[t, k])
                if room > TINY_MW and w.price[start] + cost + 1e-12 * (1 + tie.cost) < w.price[end]:
                    w.price[end], w.via[end], settled = w.price[start] + cost, k, False
        if settled:
            break
    sink = -1
    for a in range(len(w.left)):
        if w.left[a] < -TINY_MW and w.via[a] >= 0 and (sink < 0 or w.price[a] < w.price[sink]):
            sink = a
    return sink


@lean
def _arriving(tie: Records, area: int) -> tuple[float, int]:
    """The sign of a flow that arrives in `area`, and the area that it comes from."""
    return (1.0, tie.start) if tie.end == area else (-1.0, tie.end)


@lean
def _room_and_cost(tie: Records, flow: float) -> tuple[float, float]:
    """For more flow in the direction in which `flow` is measured. Undoing a flow saves its cost."""
    return (-flow, -tie.cost) if flow < -TINY_MW else (tie.limit - flow, tie.cost)
