"""A lane group's admittances before the load flow, and its voltages and flows against their limits after."""

from psoopf.core.arrays import Array
from psoopf.core.compiled import inlined
from psoopf.network.flow.lanes import (
    Lanes,
    absolute,
    anywhere,
    asin,
    atan2,
    conj,
    cos,
    get,
    lanes,
    larger,
    phasor,
    put,
    sin,
    sqrt,
    where,
)
from psoopf.network.flow.layout import Layout, Records, Work
from psoopf.network.flow.network import NORMAL


@inlined
def squared(z: Lanes) -> Lanes:
    return z.real * z.real + z.imag * z.imag


@inlined
def excess(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return larger(value - high, 0.0) + larger(low - value, 0.0)


@inlined
def is_at(positions: Array, site: int, bus: float) -> Lanes:
    return absolute(get(positions, site) - bus) < 0.5


@inlined
def _listed(layout: Layout, table: Records, positions: Array, first: int, cell: int) -> Lanes:
    """What a table adds at each lane's position."""
    added = lanes(0j)
    for row in range(table.start, table.end):
        reached = get(positions, first + table.setting) > table.first + (row - table.start) - 0.5
        added = where(reached, layout.listed[row, cell], added)
    return added


@inlined
def set_admittances(layout: Layout, work: Work, positions: Array, first: int, outage: int) -> None:
    """After the outage of that number (−1 for none). `flow/network.py` has the laws.

    From row `first` on, `positions` holds the lanes of the equipment's settings.
    """
    for slot in range(len(layout.fixed)):
        put(work.admittance, slot, layout.fixed[slot])
    for k in range(len(layout.shunts)):
        shunt = layout.shunts[k]
        added = shunt.per_step * get(positions, first + shunt.setting)
        added += _listed(layout, shunt.table, positions, first, 0)
        if shunt.site >= 0:
            added = where(is_at(positions, first + shunt.site, shunt.bus), added, 0j)
        put(work.admittance, shunt.slot, get(work.admittance, shunt.slot) + added)
    for k in range(len(layout.varying)):
        link = layout.varying[k]
        d = lanes(1 + 0j)  # 1 / ratio
        if link.tap >= 0:
            delta = get(positions, first + link.tap) - link.neutral
            d = 1.0 + delta * link.step
            if link.power > 0:
                d = conj(d) * (1.0 / squared(d))
            if link.rotation != 0 or link.chord != 0:
                angle = delta * link.rotation + 2.0 * asin(delta * link.chord)
                d = d * conj(phasor(cos(angle), sin(angle)))
        gain = lanes(0j)
        if link.series >= 0:
            delta = get(positions, first + link.series) - link.rest
            below = 1.0 + delta * link.bend
            gain = conj(below) * (delta / squared(below))
        one = lanes(1 + 0j)
        at_from, at_to = (d, one) if link.end == 0 else (one, d)
        live_ends = layout.live_ends[outage, k]
        for cell in range(4):
            scale = conj(at_from if cell < 2 else at_to) * (at_from if cell % 2 == 0 else at_to)
            y = lanes(layout.links[link.link].y[cell])
            if link.series >= 0 or link.table.end > 0:
                y += gain * link.change[cell] + _listed(layout, link.table, positions, first, cell)
            y = scale * (y * (1.0 if live_ends + cell // 2 > 1 else 0.0))
            put(work.blocks, 4 * k + cell, y)
            put(work.admittance, link.slots[cell], get(work.admittance, link.slots[cell]) + y)


@inlined
def check_voltages(layout: Layout, work: Work, state: int) -> Lanes:
    """The summed excess over the voltage limits, and Σ|vm − 1| over the load buses."""
    broken, deviation = lanes(0.0), lanes(0.0)
    for i in range(len(layout.nodes)):
        node = layout.nodes[i]
        vm = sqrt(squared(get(work.v, node.row)))
        broken += excess(vm, node.vm_limits[state, 0], node.vm_limits[state, 1])
        deviation += node.load_buses * absolute(vm - 1.0)
    return broken, deviation


@inlined
def check_links(layout: Layout, work: Work, state: int, flows: Array, keep: bool) -> Lanes:
    """The summed excess over the power and current limits, that over the angle limits, and the losses.

    If `keep`, the power into each end goes to row 2·link + end of `flows`.
    """
    overload, twist, loss = lanes(0.0), lanes(0.0), lanes(0.0)
    for k in range(len(layout.links)):
        link = layout.links[k]
        v_from, v_to = get(work.v, link.ends[0]), get(work.v, link.ends[1])
        for end in range(2):
            if link.varying < 0:
                current = link.y[2 * end] * v_from + link.y[2 * end + 1] * v_to
            else:
                first = 4 * link.varying + 2 * end
                current = get(work.blocks, first) * v_from + get(work.blocks, first + 1) * v_to
            power = (v_to if end else v_from) * conj(current)
            loss += link.lossy * power.real
            s_max, i_max = link.s_max[state, end], link.i_max[state, end]
            if anywhere((squared(power) > s_max * s_max) | (squared(current) > i_max * i_max)):
                overload += larger(sqrt(squared(power)) - s_max, 0.0) + larger(
                    sqrt(squared(current)) - i_max, 0.0
                )
            if keep:
                put(flows, 2 * k + end, power)
        if state == NORMAL and link.safe_cosine > -2:
            across = v_from * conj(v_to)
            near = across.real * absolute(across.real) < link.safe_cosine * abs(link.safe_cosine) * squared(
                across
            )
            if link.varying >= 0:  # an open switch has no angle limits
                near = near & (squared(get(work.blocks, 4 * link.varying + 1)) > 0)
            if anywhere(near):
                angle = atan2(across.imag, across.real)
                twist += where(near, excess(angle, link.angle_limits[0], link.angle_limits[1]), 0.0)
    return overload, twist, loss
