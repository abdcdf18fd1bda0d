"""The outages of eight particles, each from the particle's own base case."""

import math

from psoopf.core.compiled import inlined
from psoopf.network.flow.branches import check_links, check_voltages, excess, set_admittances
from psoopf.network.flow.lanes import Lanes, get, lanes, larger, phasor, put, smaller, where
from psoopf.network.flow.layout import AT_MIN, HOLDING, Layout, Records, Work
from psoopf.network.flow.network import EMERGENCY
from psoopf.network.flow.newton import extra_load, newton
from psoopf.network.scoring.encoding import BALANCES, FREE, Encoding, Scratch

# The violation of an outage whose load flow diverges. It is finite, so that the other limits still count.
COLLAPSE = 100.0


@inlined
def check_outages(layout: Layout, work: Work, encoding: Encoding, scratch: Scratch, period: int) -> Lanes:
    """The excess in per unit of voltage and in MW. Each outage's own is added to `scratch.by_outage`."""
    base, first_setting = encoding.base_mva, len(encoding.units) + len(encoding.regulators)
    _keep_base_case(layout, work, encoding, scratch)
    volts, megawatts = lanes(0.0), lanes(0.0)
    for o in range(len(encoding.outages.records)):
        for i in range(len(work.v)):
            put(work.v, i, get(scratch.kept, 2 * i))
            put(work.wanted, i, get(scratch.kept, 2 * i + 1))
        by_power = _move_units(work, encoding, scratch, period, o)
        _move_settings(work, encoding, scratch, o)
        set_admittances(layout, work, scratch.corrected, first_setting, o)
        converged = newton(layout.pattern, work, layout.tolerance, False)
        by_power += check_links(layout, work, EMERGENCY, scratch.flows, False)[0] * base
        by_power += _beyond_reactive_limits(work, encoding, o)
        for u in range(len(encoding.units)):
            unit, hour = encoding.units[u], encoding.hours[period, u]
            if unit.role in (BALANCES, FREE):
                by_power += excess(
                    get(scratch.p, u) + slack_change(work, unit) * base, hour.p_min, hour.p_max
                )
        by_voltage = where(converged, check_voltages(layout, work, EMERGENCY)[0], COLLAPSE)
        by_power = where(converged, by_power, 0.0)
        put(scratch.by_outage, o, get(scratch.by_outage, o) + by_voltage + by_power * (1 / base))
        volts, megawatts = volts + by_voltage, megawatts + by_power
    return volts, megawatts


@inlined
def slack_change(work: Work, unit: Records) -> Lanes:
    """Its part of what its node injects beyond the schedule, per unit."""
    return unit.slack_share * (get(work.power, unit.row).real - get(work.wanted, unit.row).real)


@inlined
def _keep_base_case(layout: Layout, work: Work, encoding: Encoding, scratch: Scratch) -> None:
    """Its injections become the schedule, and from here on the slacks alone take up a change."""
    for r in range(len(encoding.regulators)):
        put(work.wanted, encoding.regulators[r].row, phasor(0.0, get(scratch.q_beside, r)))
    for i in range(len(work.v)):
        nominal = get(work.power, i)
        if layout.pattern.rows[i].load >= 0:
            nominal += extra_load(layout.pattern, work, i)[0]
        put(scratch.kept, 2 * i, get(work.v, i))
        put(scratch.kept, 2 * i + 1, phasor(nominal.real, get(work.wanted, i).imag))
        put(work.share, i, 0.0)
    for u in range(len(encoding.units)):
        if encoding.units[u].role == BALANCES:
            put(work.share, encoding.units[u].row, 1.0)
    for k in range(len(scratch.settings)):
        put(scratch.corrected, k, get(scratch.settings, k))


@inlined
def _move_units(work: Work, encoding: Encoding, scratch: Scratch, period: int, o: int) -> Lanes:
    """Take out the lost units, and move the others. Returns the MW by which those pass their limits."""
    outage, per_unit = encoding.outages.records[o], 1 / encoding.base_mva
    lost, broken = lanes(0.0), lanes(0.0)
    for m in range(outage.moves[0], outage.moves[1]):
        move = encoding.outages.moves[m]
        unit, hour, p = (
            encoding.units[move.unit],
            encoding.hours[period, move.unit],
            get(scratch.p, move.unit),
        )
        if move.is_lost:  # these come first
            lost += unit.sign * p
            change = -1.0 * phasor(p, get(scratch.settings, move.unit) * (1.0 if unit.regulator < 0 else 0.0))
        else:
            more = lost * (unit.sign * move.share)
            if move.correction >= 0:
                more += get(scratch.settings, move.correction)
            broken += excess(p + more, hour.p_min, hour.p_max)
            change = phasor(more, 0.0)
        put(work.wanted, unit.row, get(work.wanted, unit.row) + change * (unit.sign * per_unit))
    return broken


@inlined
def _move_settings(work: Work, encoding: Encoding, scratch: Scratch, o: int) -> None:
    """Undo the last outage's corrections of voltages and taps, and make this one's."""
    outages, units = encoding.outages, len(encoding.units)
    for s in range(outages.records[max(o - 1, 0)].shifts[0], outages.records[o].shifts[0]):
        put(scratch.corrected, outages.shifts[s].setting, get(scratch.settings, outages.shifts[s].setting))
    for s in range(outages.records[o].shifts[0], outages.records[o].shifts[1]):
        k = outages.shifts[s].setting
        before, span = get(scratch.settings, k), encoding.spans[k]
        after = smaller(
            larger(before + get(scratch.settings, outages.shifts[s].correction), span.low), span.high
        )
        put(scratch.corrected, k, after)
        if k - units < len(encoding.regulators):
            row = encoding.regulators[k - units].row
            put(work.v, row, get(work.v, row) * (after / before))
    for r in range(len(encoding.regulators)):
        put(
            work.holds,
            encoding.regulators[r].row,
            AT_MIN if math.isnan(outages.q_limits[o, r, 0]) else HOLDING,
        )


@inlined
def _beyond_reactive_limits(work: Work, encoding: Encoding, o: int) -> Lanes:
    broken = lanes(0.0)
    for r in range(len(encoding.regulators)):
        row, limits = encoding.regulators[r].row, encoding.outages.q_limits[o, r]
        if not math.isnan(limits[0]):
            q = (get(work.power, row).imag - get(work.wanted, row).imag) * encoding.base_mva
            broken += excess(q, limits[0], limits[1])
    return broken
