"""The set points of a case's own load flow. For a MATPOWER case, that is the load flow of `runpf`."""

import numpy as np
import pandapower as pp

from psoopf.core.arrays import Array
from psoopf.core.case import Setpoints
from psoopf.core.errors import InputError
from psoopf.network.model.grid import Grid
from psoopf.network.model.runpp import solvable
from psoopf.network.model.source import BusTypes


def own_setpoints(grid: Grid) -> Setpoints:
    """Where bus types hold other quantities than the OPF's controls, solve for the controls' values."""
    found, types = grid.as_found(), grid.source.bus_types
    if types == BusTypes():
        return found
    p, q, vm = (grid.complete(found)[key].copy() for key in ("p_mw", "q_mvar", "vm_pu"))
    buses = [regulator.bus for regulator in grid.regulators]
    for period in range(grid.periods):
        net = grid.net_at(found, period)
        stand_ins = _apply(net, types)
        if not solvable(grid.name, net):
            return found
        vm[period] = net.res_bus.vm_pu[buses]
        for k, unit in enumerate(grid.units):
            if unit.table == "sgen":
                q[period, k] = net.res_sgen.q_mvar[unit.index]
                if unit.index in stand_ins:
                    q[period, k] += net.res_gen.q_mvar[stand_ins[unit.index]]
                    p[period, k] += net.res_gen.p_mw[stand_ins[unit.index]]
            elif unit.table == "gen" and unit.index in types.slack_instead.values():
                p[period, k] = net.res_gen.p_mw[unit.index]
    return found.changed(p_mw=p, q_mvar=q, vm_pu=vm)


def scheduled_outputs(grid: Grid) -> Array:
    """(periods, units) as found. A slack's is what the load flow gives it."""
    found = own_setpoints(grid)
    p_mw = found.p_mw.copy()
    for period in range(grid.periods):
        net = grid.net_at(found, period)
        if not solvable(grid.name, net):
            when = grid.horizon.when(period, " in ")
            raise InputError(
                f"{grid.name} has no load flow as found{when}, so there is nothing to redispatch from."
            )
        for k, unit in enumerate(grid.units):
            if unit.slack:
                p_mw[period, k] = net[f"res_{unit.table}"].p_mw[unit.index]
    return p_mw


def _apply(net: pp.pandapowerNet, types: BusTypes) -> dict[int, int]:
    """Change `net` to hold what the bus types say. Returns the gen that holds the voltage for an sgen."""
    on = {table: set(net[table].index[net[table].in_service]) for table in ("gen", "sgen")}
    for index, (read, own) in types.sgen_q_mvar.items():
        if net.sgen.q_mvar[index] == read:
            net.sgen.at[index, "q_mvar"] = own
    stand_ins = {
        index: int(pp.create_gen(net, net.sgen.bus[index], 0.0, vm_pu=vm_pu))
        for index, vm_pu in types.sgen_vm_pu.items()
        if index in on["sgen"]
    }
    for ours, theirs in types.slack_instead.items():
        if ours in on["gen"] and net.gen.slack[ours] and (theirs in on["gen"] or theirs in stand_ins):
            net.gen.at[ours, "slack"] = False
            net.gen.at[stand_ins.get(theirs, theirs), "slack"] = True
    # A voltage that a case file has changed is meant to be held.
    injecting = [
        index
        for index, (vm_pu, _) in types.gen_q_mvar.items()
        if index in on["gen"] and net.gen.vm_pu[index] == vm_pu and not net.gen.slack[index]
    ]
    if injecting:
        gens, q_mvar = net.gen.loc[injecting], np.array([types.gen_q_mvar[k][1] for k in injecting])
        pp.create_sgens(net, gens.bus.to_numpy(), (gens.p_mw * gens.scaling).to_numpy(), q_mvar)
        net.gen.loc[injecting, "in_service"] = False
    return stand_ins
