"""The audit of what a feeder adds: switches, sites, counted moves, inverters, and limits that are missing."""

import math

import networkx as nx
import numpy as np

from psoopf.core.arrays import Array
from psoopf.core.case import listed
from psoopf.network.checks.limits import Findings
from psoopf.network.checks.point import Point
from psoopf.network.model.decided import sizes_of, steps_of
from psoopf.network.model.given_limits import is_rated
from psoopf.network.model.grid import Grid
from psoopf.network.model.net_tables import SIDES
from psoopf.network.model.topology import Topology
from psoopf.network.model.voltages import USUAL_VM_PU


class FeederChecks:
    """`equipment` is (periods, len(grid.equipment))."""

    def __init__(self, grid: Grid, equipment: Array, found: Findings) -> None:
        self.grid, self.equipment, self.found = grid, equipment, found
        self.moves = np.abs(np.diff(equipment, axis=0, prepend=[[own.start for own in grid.equipment]]))
        self._unlimited: dict[str, tuple[float, str]] = {}  # the worst of each kind: its excess, in words
        rated = {table: set(grid.net[table].index[is_rated(grid.net, table)]) for table in SIDES}
        self._only_rated = np.array(
            [
                own.index in rated[own.table] and min(own.max_loading_percent, own.max_s_mva) == math.inf
                for own in grid.branches
            ],
            dtype=bool,
        )
        self._inverters = [(k, unit) for k, unit in enumerate(grid.units) if unit.is_inverter]
        self._check_settings()
        self._check_sites()
        self._check_switches()

    def move_cost(self, period: int) -> float:
        """In $/h."""
        paid = [0.0 if own.follows else own.move_price for own in self.grid.equipment]
        return float(self.moves[period] @ paid) / self.grid.horizon.hours[period]

    def _at_most(self, kind: str, name: str, value: float, limit: float, unit: str, base: float = 1) -> None:
        self.found.at_most(kind, [name], np.array([value]), np.array([limit]), unit, base)

    def _same(self, kind: str, name: str, values: Array, wanted: Array | float) -> None:
        wanted = np.broadcast_to(wanted, values.shape)
        t = int(np.abs(values - wanted).argmax())
        if (off := abs(values[t] - wanted[t])) > self.found.tolerance:
            self.found.fail(kind, name + self.grid.horizon.when(t), values[t], wanted[t], "", off)

    def _check_settings(self) -> None:
        for k, (setting, values) in enumerate(zip(self.grid.equipment, self.equipment.T, strict=True)):
            if setting.once:
                self._same("set_once", setting.label, values, values[0])
            if setting.follows:
                self._same("parallel_tap", setting.label, values, self.equipment[:, self.grid.leaders[k]])
            if setting.max_moves < math.inf:
                self._at_most("max_moves", setting.label, self.moves[:, k].sum(), setting.max_moves, "steps")

    def _check_sites(self) -> None:
        grid, chosen = self.grid, self.grid.by_control(self.equipment[0])
        taken = set()
        for site, bus in zip(grid.settings["site_bus"], chosen["site_bus"], strict=True):
            if (key := (getattr(site, "entry", 0), bus)) in taken:
                self.found.fail("site", f"{site.name} shares bus {bus:g}", math.nan, math.nan, "", math.inf)
            taken.add(key)
        for size, value in zip(sizes_of(grid), chosen["size"], strict=True):
            if size.unit < 0:
                steps = self.equipment[:, steps_of(grid, size)]
                self._same(
                    "bank_size", size.label, steps, np.minimum(steps, value) if size.dispatchable else value
                )

    def _check_switches(self) -> None:
        if (switching := self.grid.switching) is None:
            return
        closed = self.grid.by_control(self.equipment[0])["closed"].round()
        if switching.most < math.inf:
            operations = np.abs(closed - switching.found).sum()
            self._at_most("max_switchings", "the switches", operations, switching.most, "operations")
        graph = nx.MultiGraph(switching.ends[closed > 0].tolist())
        loops = len(graph.edges) - len(graph) + nx.number_connected_components(graph)
        if switching.radial and loops:
            self.found.fail("max_loops", "the radial net", loops, 0, "", math.inf)

    def has_supply(self, net: object) -> bool:
        """Whether the switches, as `net` has them, leave every bus its supply."""
        if self.grid.switching is None:
            return True
        dark = self.grid.net.bus.index[self.grid.supplied & ~Topology(net).supplied]
        if len(dark):
            text = f"no supply at bus {listed([str(bus) for bus in dark])}"
            self.found.fail("unsupplied", text, math.nan, math.nan, "", math.inf)
        return not len(dark)

    def check_point(self, point: Point) -> None:
        base = float(self.grid.net.sn_mva)
        for k, unit in self._inverters:
            p, q = point.p_mw[k], point.q_mvar[k]
            self._at_most("rated_mva", unit.name, math.hypot(p, q), unit.rated_mva, "MVA", base)
            if (allowed := unit.max_q_per_p) < math.inf and (p or q):
                self._at_most("q_at_power_factor", unit.name, abs(q), allowed * max(p, 0), "Mvar", base)
        (low, high), vm = self.grid.vm_limits_pu.T, point.vm_pu
        for kind, excess in (
            ("low", np.where(low > 0, np.nan, USUAL_VM_PU[0] - vm)),
            ("high", np.where(high < math.inf, np.nan, vm - USUAL_VM_PU[1])),
        ):
            k = int(np.nan_to_num(excess).argmax())
            self._note(kind, excess[k], f"bus {self.grid.net.bus.index[k]} is at {vm[k]:.4f} p.u.")
        if self._only_rated.any():
            loading = np.where(self._only_rated, np.nan_to_num(point.loading_percent, posinf=0), 0)
            k = int(loading.argmax())
            self._note(
                "loading", loading[k] / 100 - 1, f"{self.grid.branches[k].label} carries {loading[k]:.1f}%"
            )

    def _note(self, kind: str, excess: float, words: str) -> None:
        if excess > self._unlimited.get(kind, (5e-5,))[0]:
            self._unlimited[kind] = excess, words + self.found.context

    def notes(self) -> list[str]:
        notes, worst = [], {kind: words for kind, (_, words) in self._unlimited.items()}
        if voltages := [worst[kind] for kind in ("low", "high") if kind in worst]:
            notes.append(
                f"Beyond 0.9 to 1.1 p.u. where the case sets no limit: {' and '.join(voltages)}"
                f"{'' if voltages[-1].endswith('.') else '.'} Set one with --voltage-band."
            )
        if "loading" in worst:
            notes.append(
                f"Above its rating where the case sets no limit: {worst['loading']}. "
                "Set one with --max-loading."
            )
        if switching := self.grid.switching:
            states = zip(switching.switches, self.grid.by_control(self.equipment[0])["closed"], strict=True)
            changed = [own for own, closed in states if round(closed) != own.found]
            changed.sort(key=lambda own: own.found)
            steps = [f"{'open' if own.found else 'close'} {own.label}" for own in changed]

            notes.append(f"Switching operations: {', '.join(steps) or 'none'}.")
        counted = [
            f"{own.name} {moves:g}"
            for own, moves in zip(self.grid.equipment, self.moves.sum(axis=0), strict=True)
            if own.counts_moves
        ]
        return notes + ([f"Steps moved: {listed(counted, 20)}."] if counted else [])
