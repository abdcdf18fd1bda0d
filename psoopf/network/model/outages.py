"""The outages that a grid must survive: branches, generators, and groups that are lost together."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from psoopf.core.controls import label
from psoopf.core.errors import InputError, Unsupported, unknown
from psoopf.network.model.net_tables import SIDES, Finder, Key, bus_rows, numbers
from psoopf.network.model.parts import GridParts, Outage
from psoopf.network.model.voltages import holders_by_node

_GENERATORS = ("ext_grid", "gen", "sgen", "storage")


def choose_outages(
    parts: GridParts, wanted: tuple[str, ...], participation: str
) -> tuple[tuple[Outage, ...], tuple[Outage, ...]]:
    """The outages that leave the network in one piece, and those that would split it.

    "all" stands for every branch, and "generators" for every generator but the slacks.
    """
    if not wanted:
        return (), ()
    maker = _Maker(parts, participation)
    chosen: dict[frozenset[Key], tuple[Outage, bool]] = {}  # and whether the user named it
    for text in wanted:
        every = {"all": list(maker.branches), "generators": maker.generators()}.get(text.lower())
        for outage in [maker.named(text)] if every is None else [maker.of([key]) for key in every]:
            chosen.setdefault(frozenset(outage.elements), (outage, every is None))
    splitting = [(outage, named) for outage, named in chosen.values() if outage.splits]
    for record, was_named in ((parts.notes.warn, False), (parts.notes.leave_out, True)):
        names = [outage.with_loss for outage, named in splitting if named == was_named]
        record("Outages that would split the network are skipped", names)
    return tuple(own for own, _ in chosen.values() if not own.splits), tuple(own for own, _ in splitting)


class _Maker:
    def __init__(self, parts: GridParts, participation: str) -> None:
        self._parts, self._participation = parts, participation
        self.branches = {(branch.table, branch.index): branch for branch in parts.branches}
        self._units = {(unit.table, unit.index): k for k, unit in enumerate(parts.units)}
        self._finders = [Finder(parts.net, "branch", tuple(SIDES)), Finder(parts.net, "unit", _GENERATORS)]
        self._island = parts.topology.island[parts.net.bus.index.get_indexer([u.bus for u in parts.units])]
        self._holders = holders_by_node(parts.net, parts.topology)

    def generators(self) -> list[Key]:
        units = (unit for unit in self._parts.units if unit.sign > 0 and not unit.slack and not unit.is_shed)
        return [(unit.table, unit.index) for unit in units]

    def named(self, text: str) -> Outage:
        """From "2-4", "G2", "2-4+2-5" or "East=2-4+2-5"."""
        if any(finder.matches(text) for finder in self._finders):
            return self.of([self._find(text)])
        name, _, elements = text.rpartition("=")
        outage = self.of(list(dict.fromkeys(self._find(part) for part in elements.split("+"))))
        return replace(outage, name=name.strip(), label=name.strip()) if name.strip() else outage

    def _find(self, text: str) -> Key:
        finder = next((finder for finder in self._finders if finder.matches(text)), None)
        if finder is None:
            raise unknown(
                "branch or generator", text, [name for f in self._finders for name in f.names.values()]
            )
        key = finder.find(text)
        if key in self._units and self._parts.units[self._units[key]].slack:
            raise Unsupported(
                f"The outage {text} is of a slack, which the load flow needs. Make another unit the slack."
            )
        if key not in self.branches and key not in self._units:
            state = (
                "already out of service or dead"
                if key[0] in SIDES
                else "out of service, or neither controllable nor priced"
            )
            raise InputError(f"The outage {text} is of {key[0]} {key[1]}, which is {state}.")
        return key

    def of(self, keys: list[Key]) -> Outage:
        parts = self._parts
        branches = tuple(self.branches[key] for key in keys if key in self.branches)
        units = tuple(self._units[key] for key in keys if key in self._units)
        lost = [parts.units[k] for k in units]
        splits, dark = parts.topology.without([(branch.table, branch.index) for branch in branches])
        load_mw = numbers(parts.net.load, "p_mw") * numbers(parts.net.load, "scaling", 1)
        return Outage(
            name=" + ".join([*(branch.name for branch in branches), *(unit.name for unit in lost)]),
            label=" and ".join(
                [*(b.label for b in branches), *(label(u.table, u.index, u.name) for u in lost)]
            ),
            elements=tuple(keys),
            branches=branches,
            units=units,
            pickup=self._pickup(units),
            q_limits_mvar=self._q_limits(set(keys)) if units else (),
            splits=splits,
            cut_off_mw=float(
                load_mw[parts.topology.active("load") & dark[bus_rows(parts.net, "load")]].sum()
            ),
        )

    def _pickup(self, lost: tuple[int, ...]) -> tuple[tuple[int, float], ...]:
        """A slack's own part is left to the load flow."""
        weights = {}
        for k, unit in enumerate(self._parts.units if lost and self._participation != "slack" else ()):
            by_capacity = (
                self._participation == "capacity" and unit.can_follow and math.isfinite(unit.p_max_mw)
            )
            weight = max(unit.p_max_mw, 0.0) if by_capacity and unit.sign > 0 else unit.participation
            if weight and k not in lost and self._island[k] == self._island[lost[0]]:
                weights[k] = weight
        if weights and len(set(self._island[list(lost)])) > 1:
            raise Unsupported(
                "With participation factors, the generators of one outage must be in one island."
            )
        return tuple(
            (k, w / sum(weights.values())) for k, w in weights.items() if not self._parts.units[k].slack
        )

    def _q_limits(self, lost: set[Key]) -> tuple[tuple[int, tuple[float, float] | None], ...]:
        changed = []
        for r, holders in enumerate(self._holders):
            left = [holder for holder in holders if holder.member[:2] not in lost]
            if len(left) < len(holders):
                limits = sum(h.q_min_mvar for h in left), sum(h.q_max_mvar for h in left)
                changed.append((r, limits if left else None))
        return tuple(changed)


@contextmanager
def without(net: Any, outage: Outage) -> Iterator[None]:
    for table, index in outage.elements:
        net[table].at[index, "in_service"] = False
    try:
        yield
    finally:
        for table, index in outage.elements:
            net[table].at[index, "in_service"] = True
