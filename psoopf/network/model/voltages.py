"""A net's voltage limits, and the controls that act on voltage: regulators, taps and switched shunts."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from psoopf.core.arrays import Array, Mask
from psoopf.core.errors import InputError
from psoopf.network.model.net_tables import (
    SIDES,
    Notes,
    bus_rows,
    element_names,
    flags,
    labels,
    numbers,
    texts,
)
from psoopf.network.model.parts import Regulator, Stepper
from psoopf.network.model.topology import Topology
from psoopf.network.model.units import controllable

USUAL_VM_PU = (0.9, 1.1)
NO_VM_LIMIT_PU = 2.0  # pandapower fills max_vm_pu with this where the user gave none
CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")
# (table, and the columns of its bus, voltage and Q limits)
HOLDERS = (
    ("ext_grid", "bus", "vm_pu", "q_mvar"),
    ("gen", "bus", "vm_pu", "q_mvar"),
    ("dcline", "from_bus", "vm_from_pu", "q_from_mvar"),
    ("dcline", "to_bus", "vm_to_pu", "q_to_mvar"),
)


class Holder(NamedTuple):
    member: tuple[str, int, str]
    bus_row: int
    vm_pu: float
    moves: bool
    q_min_mvar: float
    q_max_mvar: float


def read_vm_limits(net: Any, topology: Topology, notes: Notes) -> tuple[Array, Array]:
    """The normal and emergency limits, each (buses, 2). A gen's own voltage limits count as its bus's."""
    low, high = np.maximum(numbers(net.bus, "min_vm_pu", 0), 0), numbers(net.bus, "max_vm_pu", math.inf)
    active = topology.active("gen")
    rows = bus_rows(net, "gen")[active]
    np.maximum.at(low, rows, numbers(net.gen, "min_vm_pu", 0)[active])
    np.minimum.at(high, rows, numbers(net.gen, "max_vm_pu", math.inf)[active])
    high[high == NO_VM_LIMIT_PU] = math.inf
    normal = np.column_stack([low, high])
    given = np.column_stack([numbers(net.bus, f"emergency_{side}_vm_pu") for side in ("min", "max")])
    emergency = np.where(np.isnan(given), normal, given)
    for limits, prefix in ((normal, ""), (emergency, "emergency_")):
        for row in np.flatnonzero((limits[:, 0] > limits[:, 1]) & topology.supplied)[:1]:
            raise InputError(
                f"bus {net.bus.index[row]}: the limits contradict each other, {prefix}min_vm_pu "
                f"{limits[row, 0]:g} is above {prefix}max_vm_pu {limits[row, 1]:g}. Swap or correct them."
            )
    notes.assume("No voltage limits", labels(net, "bus", (low == 0) & np.isinf(high) & topology.supplied))
    return normal, emergency


def holders_by_node(net: Any, topology: Topology) -> list[list[Holder]]:
    nodes: dict[int, list[Holder]] = defaultdict(list)
    for table, bus, vm, q in HOLDERS:
        frame, active = net[table], topology.active(table, bus)
        columns = (
            frame.index.to_numpy(),
            bus_rows(net, table, bus),
            numbers(frame, vm),
            controllable(net, table),
            numbers(frame, f"min_{q}", -math.inf),
            numbers(frame, f"max_{q}", math.inf),
        )
        for index, row, *rest in zip(*(column[active].tolist() for column in columns), strict=True):
            nodes[topology.node[row]].append(Holder((table, index, vm), row, *rest))
    return list(nodes.values())


def read_regulators(
    net: Any, topology: Topology, vm_limits: Array, move: bool, notes: Notes
) -> tuple[Regulator, ...]:
    node_low, node_high = np.zeros(len(net.bus)), np.full(len(net.bus), math.inf)
    np.maximum.at(node_low, topology.node, vm_limits[:, 0])
    np.minimum.at(node_high, topology.node, vm_limits[:, 1])
    regulators, held, unlimited = [], [], []
    for holders in holders_by_node(net, topology):
        first = holders[0]
        bus, node = int(net.bus.index[first.bus_row]), topology.node[first.bus_row]
        low, high = float(node_low[node]), float(node_high[node])
        if not all(holder.moves for holder in holders):
            held.append(f"bus {bus} at {first.vm_pu:g}")
        if not (move and all(holder.moves for holder in holders)) or low > high:
            low = high = first.vm_pu
        elif low == 0 or high > NO_VM_LIMIT_PU:
            unlimited.append(f"bus {bus}")
            low = low or min(USUAL_VM_PU[0], first.vm_pu, high)
            high = high if high < NO_VM_LIMIT_PU else max(USUAL_VM_PU[1], first.vm_pu, low)
        regulators.append(
            Regulator(
                bus=bus,
                members=tuple(holder.member for holder in holders),
                vm_pu=first.vm_pu,
                vm_range_pu=(low, high),
                q_min_mvar=sum(holder.q_min_mvar for holder in holders),
                q_max_mvar=sum(holder.q_max_mvar for holder in holders),
            )
        )
    notes.assume("An ext_grid or gen that is not controllable holds its voltage", held)
    notes.assume("Where a voltage limit is missing, the set point stays within 0.9 to 1.1 p.u.", unlimited)
    return tuple(regulators)


def read_taps(net: Any, topology: Topology, stepped: bool, notes: Notes) -> tuple[Stepper, ...]:
    """The tap changers that have a range and an effect."""
    names = element_names(net, SIDES)
    taps = []
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        if not len(frame):
            continue
        low, high = numbers(frame, "tap_min"), numbers(frame, "tap_max")
        tabular = flags(frame, "tap_dependency_table")
        for k in np.flatnonzero(_movable(net, topology, table, notes)):
            index = int(frame.index[k])
            whole = stepped or bool(tabular[k])
            ends = (math.ceil(low[k] - 1e-9), math.floor(high[k] + 1e-9)) if whole else (low[k], high[k])
            if ends[0] > ends[1]:
                raise InputError(
                    f"{table} {index}: no position lies from tap_min {low[k]:g} to tap_max {high[k]:g}. "
                    "Swap them or correct the range."
                )
            row = frame.iloc[k]
            taps.append(
                Stepper(
                    table=table,
                    index=index,
                    name=names[table, index],
                    position=float(row.tap_pos),
                    low=float(ends[0]),
                    high=float(ends[1]),
                    stepped=whole,
                    **_ratio_law(net, table, row),
                )
            )
            if min(1 + (end - taps[-1].neutral) * taps[-1].step.real for end in ends) <= 0:
                raise InputError(f"{table} {index}: its tap range reaches a ratio of zero. Narrow the range.")
    if not stepped:
        notes.assume("A tap with a table of positions stays stepped", [t.name for t in taps if t.stepped])
    return tuple(taps)


def _movable(net: Any, topology: Topology, table: str, notes: Notes) -> Mask:
    frame, live = net[table], topology.energised(table)
    low, high = numbers(frame, "tap_min"), numbers(frame, "tap_max")
    ranged = live & np.isfinite(low) & np.isfinite(high) & (low != high)
    kind = np.array(texts(frame, "tap_changer_type"))
    tabular = flags(frame, "tap_dependency_table")
    typed = np.isin(kind, CHANGER_TYPES) | tabular
    steps = (numbers(frame, "tap_step_percent", 0) != 0) | (
        (numbers(frame, "tap_step_degree", 0) != 0) & (kind == "Ideal")
    )
    complete = tabular | (steps & np.isfinite(numbers(frame, "tap_neutral")))
    complete &= np.isin(texts(frame, "tap_side"), SIDES[table])
    complete &= tabular | ~flags(frame, "tap_at_star_point") | np.isfinite(numbers(frame, "tap_step_degree"))
    notes.warn(
        "A tap without a tap_changer_type does nothing in pandapower, so it is no control",
        labels(net, table, ranged & ~typed),
    )
    notes.warn(
        "A tap does nothing without a side, a neutral position and a step (at a star point also a "
        "tap_step_degree, which may be 0), so it is no control",
        labels(net, table, ranged & typed & ~complete),
    )
    notes.assume(
        "A tap without a range stays as found", labels(net, table, live & typed & complete & ~ranged)
    )
    second = live & np.isfinite(numbers(frame, "tap2_pos"))
    has_range = numbers(frame, "tap2_min") < numbers(frame, "tap2_max")
    notes.assume("A second tap changer stays as found", labels(net, table, second & ~has_range))
    notes.leave_out("The range of a second tap changer is not used", labels(net, table, second & has_range))
    return ranged & typed & complete


def _ratio_law(net: Any, table: str, row: Any) -> dict[str, Any]:
    """The fields of a `Stepper` that give its ratio. A trafo3w's is between hv and the tapped winding."""
    other = row.tap_side if row.tap_side != "hv" else "lv"
    hv, lv = (row[f"vn_{side}_kv"] / net.bus.vn_kv.at[row[f"{side}_bus"]] for side in ("hv", other))
    percent, degree, neutral = np.nan_to_num(
        np.array([row.get(key) for key in ("tap_step_percent", "tap_step_degree", "tap_neutral")], float)
    )
    step = 0j if row.tap_changer_type == "Ideal" else percent / 100 * np.exp(1j * np.deg2rad(degree))
    ratios: tuple[tuple[float, float], ...] = ()
    if row.get("tap_dependency_table"):
        own = net.trafo_characteristic_table
        own = own[own.id_characteristic == row.id_characteristic_table]
        ratios = tuple(
            zip(numbers(own, "step").tolist(), numbers(own, "voltage_ratio").tolist(), strict=True)
        )
    return {
        "listed_ratios": ratios,
        "neutral_ratio": float(hv / lv),
        "neutral": float(neutral),
        "step": complex(step),
        "power": 1 if row.tap_side == "hv" else -1,
    }


def read_shunts(net: Any, topology: Topology) -> tuple[Stepper, ...]:
    """The shunts that are marked controllable or, if unmarked, have more than one step."""
    frame = net.shunt
    names = element_names(net, ["shunt"])
    top, found = numbers(frame, "max_step", 1), numbers(frame, "step", 1)
    marked = numbers(frame, "controllable")
    switched = np.where(np.isnan(marked), top > 1, marked != 0) & (top >= 1) & topology.active("shunt")
    return tuple(
        Stepper(
            table="shunt",
            index=int(frame.index[k]),
            name=names["shunt", frame.index[k]],
            position=float(found[k]),
            low=_lowest_step(net, k),
            high=float(math.floor(top[k])),
            stepped=True,
        )
        for k in np.flatnonzero(switched).tolist()
    )


def _lowest_step(net: Any, row: int) -> float:
    if not flags(net.shunt, "step_dependency_table")[row]:
        return 0.0
    table = net.shunt_characteristic_table
    return float(table.step[table.id_characteristic == net.shunt.id_characteristic_table.iloc[row]].min())
