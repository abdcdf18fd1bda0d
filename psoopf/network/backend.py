"""The door to networks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from psoopf.core.backend import IPOPT, Backend, CaseFile
from psoopf.core.bound import Bound, Effort
from psoopf.core.case import Setpoints
from psoopf.core.errors import InputError, Unsupported
from psoopf.core.options import CASE_OPTIONS, UNIT_TABLE
from psoopf.core.scaling import well_scaled
from psoopf.core.verdict import TOLERANCE, Audit, no_answer

if TYPE_CHECKING:
    from psoopf.core.answer import Answer, MovingLimits
    from psoopf.core.arrays import Array
    from psoopf.core.capacity import Capacities, Connection
    from psoopf.core.paper import PaperRow
    from psoopf.core.problem import Problem
    from psoopf.core.risk import Risk, Sampling
    from psoopf.network.model.grid import Grid


class NetworkBackend(Backend["Grid"]):
    endings = (".json", ".m", ".mat", ".raw", ".xlsx")
    engines = ("compiled", "pandapower")
    handlings = ("repair", "penalty")
    usual_handling = "penalty"
    methods: ClassVar[Mapping[str, str]] = {
        "ipopt": IPOPT,
        "runopp": "pandapower's own optimal power flow. Networks only.",
        "dc": "DC optimal power flow, then the AC audit. Networks only.",
        "branch-exchange": "Close a switch and open another while that pays, from 20 starts. Networks only.",
        "enumeration": "Try every state of the switches and sites, where they are few. Networks only.",
    }
    audited = "with pandapower's runpp"
    has_own_setpoints = True

    def opens(self, source: Any) -> bool:
        if isinstance(source, CaseFile):
            return "network" in source.document
        if isinstance(source, Path):
            return source.suffix.lower() in self.endings
        return isinstance(source, str) or (isinstance(source, Mapping) and "bus" in source)

    def read(self, source: Any, options: Mapping[str, Any]) -> Grid:
        from psoopf.network.read.load import warnings_put_off

        with warnings_put_off() if "day" in options or "controls" in options else nullcontext():
            grid, rest = self._extended(source, options)
        if not rest.pop("skip_unsurvivable", False):
            return grid.replace(**rest)
        from psoopf.network.methods.remedies import without_unsurvivable

        return without_unsurvivable(grid.replace(**rest))

    def _extended(self, source: Any, options: Mapping[str, Any]) -> tuple[Grid, dict[str, Any]]:
        """The grid with the options that its reader needs, and the other options."""
        from psoopf.network.read.load import extend_grid

        grid, rest = _grid_of(source), dict(options)
        added = rest.pop("add", {})
        if not isinstance(added, Mapping):
            raise InputError(
                f"add must be a dict with the keys of a case file, not a {type(added).__name__}."
            )
        tables = {
            name: rest.pop(name)
            for name, option in CASE_OPTIONS.items()
            if name in rest and option.is_table and option.only != UNIT_TABLE
        }
        if "profile" in tables and "period_minutes" in rest:  # a column of energies needs it
            tables["period_minutes"] = rest["period_minutes"]
        if added or tables:
            grid = extend_grid(grid, {**added, **tables})
        return grid, rest

    def compared(self, case: Grid) -> tuple[str, ...]:
        if case.choices:
            return ("branch-exchange", "enumeration") if case.switching else ("enumeration",)
        return ("ipopt",) if case.has_commitment else ("ipopt", "runopp", "dc")

    def checked_facts(self, case: Grid) -> dict[str, Any]:
        from psoopf.network.checks.screen import converges_as_found

        return {"load_flow_as_found": "converges" if converges_as_found(case) else "diverges"}

    def result_tables(self, case: Grid) -> list[str]:
        equipment = [control.table for control, places in case.equipment_places if case.equipment[places]]
        others = {
            "outages": case.outages,
            "interfaces": any(term.kind == "interface" for term in case.terms),
            "shedding": any(unit.is_shed for unit in case.units),
        }
        return ["generators", "buses", "branches", *equipment, *(name for name in others if others[name])]

    def own_setpoints(self, case: Grid) -> Setpoints:
        from psoopf.network.model.as_found import own_setpoints

        return own_setpoints(case)

    def read_setpoints(self, case: Grid, table: Any) -> Setpoints:
        from psoopf.network.read.setpoints import read_setpoints

        return read_setpoints(case, table)

    def read_corrections(self, case: Grid, table: Any) -> dict[str, Array]:
        from psoopf.network.read.corrections import read_corrections

        return read_corrections(case, table)

    def paper_rows(self, case: Grid) -> list[PaperRow]:
        from psoopf.network.read.paper import paper_rows

        return paper_rows(case) if case.periods == 1 else []

    def risk(self, case: Grid, setpoints: Setpoints, sampling: Sampling, tolerance: float) -> Risk:
        _refuse_commitment(case, "The audit of risk")
        from psoopf.network.methods.risk.assess import assess
        from psoopf.network.model.decided import as_built, decided

        return assess(as_built(decided(case, setpoints), setpoints), setpoints, sampling, tolerance)

    def why_infeasible(self, case: Grid) -> list[str]:
        from psoopf.network.checks.screen import why_infeasible
        from psoopf.network.model.commitment import eased

        return why_infeasible(eased(case) if case.has_commitment else case)

    def remedies(self, case: Grid) -> list[str]:
        from psoopf.network.methods.remedies import least_shedding

        return [] if case.has_commitment else least_shedding(case)

    def audit(self, case: Grid, setpoints: Setpoints, tolerance: float) -> Audit:
        from psoopf.network.checks.audit import audit_network

        return audit_network(case, setpoints, tolerance)

    def audit_printed(self, case: Grid, p_mw: Sequence[float], tolerance_mw: float) -> Audit:
        """A paper gives no voltages or taps, so Ipopt chooses them, with every unit but the slack held."""
        units, limits, ranges = list(case.units), case.p_limits_mw.copy(), case.p_ranges_mw.copy()
        for k, (unit, p) in enumerate(zip(case.units, p_mw, strict=True)):
            if not unit.slack:
                units[k] = replace(unit, p_min_mw=p, p_max_mw=p, p_range_mw=(p, p))
                limits[0, k] = ranges[0, k] = p
        held = replace(case, units=tuple(units), p_limits_mw=limits, p_ranges_mw=ranges)
        setpoints = self.classical(well_scaled(held), "ipopt", time_limit=60).setpoints
        if setpoints is None:
            reason = "Ipopt found no voltages and taps at which these outputs keep every limit"
            return no_answer("no_answer", [reason])
        return self.audit(case, setpoints, TOLERANCE)

    def check_claim(self, case: Grid, outputs: str, cost: str | None, tolerance: float | None) -> None:
        return None

    def problem(self, case: Grid, engine: str, handling: str, threads: int) -> Problem:
        if case.has_commitment:
            from psoopf.network.methods.commitment import commit
            from psoopf.network.scoring.held import HeldProblem

            if engine != "compiled":
                _refuse_commitment(case, f"The {engine} engine")
            found = commit(well_scaled(case))
            return HeldProblem(case, found.on, found.note, handling=handling, threads=threads)
        from psoopf.network.scoring.choices.problem import ChoiceProblem
        from psoopf.network.scoring.problem import NetworkProblem

        problem = NetworkProblem(case, engine=engine, handling=handling, threads=threads)
        return ChoiceProblem(case, problem) if any(setting.once for setting in case.equipment) else problem

    def classical(self, case: Grid, method: str, time_limit: float) -> Answer:
        if case.has_commitment and method in ("ipopt", "milp"):
            from psoopf.network.methods import commitment

            return (
                commitment.solve_milp(case, time_limit) if method == "milp" else commitment.solve_ipopt(case)
            )
        _refuse_commitment(case, method)
        if method in ("branch-exchange", "enumeration") or (method == "ipopt" and case.choices):
            from psoopf.network.methods.choices import METHODS

            return METHODS[method](case)
        if method == "ipopt":
            from psoopf.network.methods.ipopt import solve_ipopt

            return solve_ipopt(case)
        from psoopf.network.methods.pandapower_opf import solve_dc, solve_runopp

        return {"dc": solve_dc, "runopp": solve_runopp}[method](case)

    def polish(self, case: Grid, setpoints: Setpoints) -> Answer:
        if case.has_commitment:
            from psoopf.network.methods import commitment

            return commitment.polish(case, setpoints)
        if case.choices:
            from psoopf.network.methods import choices

            return choices.polish(case, setpoints)
        from psoopf.network.methods.ipopt import polish

        return polish(case, setpoints)

    def moving_limits(self, case: Grid) -> MovingLimits:
        from psoopf.network.methods.ipopt import with_moving_limits

        if case.outages or case.choices or case.has_commitment:  # each solves other networks on the way
            return super().moving_limits(case)
        return with_moving_limits(case)

    def bound(self, case: Grid, effort: Effort) -> Bound:
        if case.has_commitment:
            note = "No bound covers unit commitment on a network."
            return Bound(lower_bound=None, method="none", notes=(note,))
        from psoopf.network.methods.proof.bound import network_bound

        return network_bound(case, effort)

    def hosting(self, case: Grid, connection: Connection) -> Capacities:
        _refuse_commitment(case, "The hosting capacity")
        from psoopf.network.methods.hosting import hosting_capacity

        return hosting_capacity(case, connection)

    def solved_net(self, case: Grid, setpoints: Setpoints, period: int) -> Any:
        from psoopf.network.model.runpp import run_load_flow
        from psoopf.network.model.shedding import fold_into_loads

        net = case.net_at(setpoints, period)
        fold_into_loads(net)
        run_load_flow(net, None if setpoints.start is None else setpoints.start[period])
        return net


def _refuse_commitment(case: Grid, what: str) -> None:
    if case.has_commitment:
        raise Unsupported(f"{what} has every unit on, so it does not cover unit commitment.")


def _grid_of(source: Any) -> Grid:
    from psoopf.network.model.grid import Grid
    from psoopf.network.read import load

    if isinstance(source, Grid):
        return source
    if isinstance(source, CaseFile):
        return load.read_grid(*source)
    if isinstance(source, Path):
        return load.grid_from_path(source)
    if isinstance(source, str):
        return load.grid_from_example(source)
    is_net = hasattr(source["bus"], "columns") and "baseMVA" not in source
    return load.grid_from_net(source) if is_net else load.grid_from_ppc(dict(source))
