"""What would make an infeasible network feasible: less load, or fewer outages."""

from dataclasses import replace

from psoopf.core.case import listed
from psoopf.core.deadline import time_limit
from psoopf.core.errors import InputError
from psoopf.core.scaling import well_scaled
from psoopf.network.checks.audit import audit_network
from psoopf.network.methods.ipopt import screened_ipopt, solve_ipopt
from psoopf.network.model.grid import Grid

SECONDS = 20.0  # for the least shedding


def least_shedding(grid: Grid) -> list[str]:
    """A sentence on how much load to shed and where, if Ipopt finds an answer that passes the audit."""
    if grid.stranded or any(unit.is_shed for unit in grid.units):
        return []
    try:
        relieved = grid.replace(objective="shedding")
        with time_limit(SECONDS):
            answer = solve_ipopt(relieved)
    except InputError:
        return []
    if answer.setpoints is None or not answer.converged:
        return []
    audit = audit_network(relieved, answer.setpoints)
    if not audit.feasible or "shedding" not in audit.tables:
        return []
    rows, by_bus = audit.tables["shedding"], dict[int, float]()
    for bus, p_mw, period in zip(
        rows["bus"], rows["p_mw"], rows.get("period", [1] * len(rows["bus"])), strict=True
    ):
        by_bus[bus] = by_bus.get(bus, 0.0) + p_mw * grid.horizon.hours[period - 1]
    unit = relieved.objective.unit(grid.horizon.is_snapshot)
    places = listed(
        [f"{by_bus[bus]:.3f} at bus {bus}" for bus in sorted(by_bus, key=lambda bus: -by_bus[bus])], 8
    )
    return [
        f"Shedding {audit.objective_value:.3f} {unit} of load would make the case feasible: {places}. "
        "The option shed (--shed) allows that."
    ]


def without_unsurvivable(grid: Grid) -> Grid:
    """`grid` without the outages that Ipopt cannot secure. Nothing can then be proven of the whole case."""
    if not grid.outages:
        return grid
    found = screened_ipopt(well_scaled(grid))
    notes = grid.source.reader_notes.copy()
    reasons = {
        "Ipopt found no set points that survive any one of these": found.alone,
        "Ipopt found no set points that survive these beside the others": found.in_conflict,
        "After many conflicts between outages, Ipopt did not try these": found.untried,
    }
    for reason, places in reasons.items():
        if names := [grid.outages[o].name for o in sorted(places)]:
            notes.leave_out(f"{reason}, so they are left out: {listed(names, 100)}.")
    dropped = {*found.alone, *found.in_conflict, *found.untried}
    kept = [outage.spelling for o, outage in enumerate(grid.outages) if o not in dropped]
    return (
        replace(grid, source=replace(grid.source, reader_notes=notes)).replace(outages=kept)
        if dropped
        else grid
    )
