"""The whole program for Ipopt: the polar form, with every term of the objective and of the constraints."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Index
from psoopf.core.errors import Unsupported
from psoopf.core.program import OBJECTIVE
from psoopf.core.terms.basic import COST
from psoopf.core.tracing import LimitRows, Traced, trace
from psoopf.network.flow.network import Network
from psoopf.network.formulation.nonlinear import Copies, Element
from psoopf.network.formulation.polar import AcProgram
from psoopf.network.model.controls import EQUIPMENT
from psoopf.network.model.grid import Grid

_FLOWS = {"p_from_mw": (0, False), "q_from_mvar": (0, True), "p_to_mw": (1, False), "q_to_mvar": (1, True)}


def ac_program(grid: Grid, network: Network, objective_share: float = 1.0) -> AcProgram:
    """The cost's curves are left to `Pieces`. Every other term gives its own form, or is traced."""
    objective = [(term, objective_share * w) for term, w in grid.objective.terms if term is not COST]
    to_trace = [(term, weight) for term, weight in objective if term.nlp is None]
    limits_to_trace = [constraint for constraint in grid.constraints if constraint.term.nlp is None]
    traced = None
    if to_trace or limits_to_trace:
        traced = trace(
            to_trace,
            limits_to_trace,
            _shapes(grid),
            grid.horizon.duration_h,
            network.base_mva,
            load_buses=grid.load_buses,
            on=grid.on_in(np.arange(grid.periods)),
            _units=grid.units,
        )
    program = AcProgram(grid, network, cost_as_variable=traced is not None and "cost" in traced.used)
    if traced is not None:
        _add_traced(program, traced)
    forms = {term: term.nlp(program) for term in dict.fromkeys(grid.terms) if term.nlp}
    for term, weight in objective:
        if term.nlp:
            program.minimise(forms[term] * (weight * grid.horizon.duration_h))
    for constraint in grid.constraints:
        if constraint.term.nlp:
            if constraint.low > -math.inf:
                raise Unsupported(f"Ipopt can limit {constraint.term.name} from above only. Use a swarm.")
            size = constraint.size(network.base_mva)
            value = forms[constraint.term]
            if constraint.total:
                value = (value * grid.horizon.duration_h).sum().broadcast((1,))
            rows = program.require((value - constraint.high) / size, high=0.0)
            program.limit_rows.append(LimitRows(constraint, "max", rows[:, None], size))
    return program


def _shapes(grid: Grid) -> dict[str, tuple[int, ...]]:
    widths = dict.fromkeys(("p_mw", "q_mvar"), len(grid.units)) | dict.fromkeys(_FLOWS, len(grid.branches))
    widths |= dict.fromkeys(("vm_pu", "va_degree"), len(grid.net.bus))
    widths |= {control.key: len(grid.settings[control.key]) for control in EQUIPMENT}
    by_period: dict[str, tuple[int, ...]] = dict.fromkeys(("cost", "loss_mw"), (grid.periods,))
    return by_period | {name: (grid.periods, width) for name, width in widths.items()}


def _add_traced(program: AcProgram, traced: Traced) -> None:
    """Each entry of the state that was used is a multiple of one variable, plus a constant."""
    entries = [_entries(program, name, places) for name, places in traced.used.items()]
    variables, factors, constants = (
        np.concatenate([[], *(getattr(own, part).ravel() for own in entries)])
        for part in ("variables", "coefficients", "constant")
    )
    z = ca.SX.sym("z", len(variables))
    outputs = ca.substitute(ca.vertcat(traced.objective, traced.rows), traced.inputs, z * factors + constants)
    tops = program.variables(np.full(traced.tops.numel(), -math.inf), math.inf)
    rows = program.rows([], -math.inf, np.zeros(traced.rows.numel()))
    element = Element.of(ca.vertcat(z, traced.tops), ca.SX(0, 1), outputs)
    columns = np.append(variables, tops).astype(np.int64)
    program.parts.append(
        Copies(element, columns[:, None], np.append(OBJECTIVE, rows)[:, None], np.empty((0, 1)))
    )
    program.limit_rows += [replace(limit, rows=rows[limit.rows]) for limit in traced.limits]


def _entries(program: AcProgram, name: str, places: tuple[Index, ...]) -> Affine:
    """A bus without supply stands at 1 p.u. and 0°."""
    if name in _FLOWS:
        return program.branch_flows(places[0], places[1], *_FLOWS[name])
    node = program.network.bus_node
    match name:
        case "cost":
            values = program.cost_rate
        case "loss_mw":
            values = program.loss_mw()
        case "p_mw":
            values = Affine.of(program.p[program.normal]) * program.base
        case "q_mvar":
            values = program.unit_q() * program.base
        case "vm_pu":
            values = Affine.of(program.vm[program.normal][:, node]) * (node >= 0) + (node < 0)
        case "va_degree":
            values = Affine.of(program.va[program.normal][:, node]) * np.where(node >= 0, math.degrees(1), 0)
        case key:
            values = Affine.of(program.grid.by_control(program.position)[key])
    return values[places]
