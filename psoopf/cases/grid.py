"""A network case: a pandapower net, and what an OPF may move and must respect in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from psoopf.arrays import Array
from psoopf.cases.case import Case, Setpoints
from psoopf.cases.grid_parts import Branch, Regulator, Stepper, Unit


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid(Case):
    kind = "network"
    options = ("demand", "taps", "objective", "controls", "outages", "ramp_scale")

    net: Any  # our own copy, with the demand applied; never changed after this
    units: tuple[Unit, ...]
    regulators: tuple[Regulator, ...]
    taps: tuple[Stepper, ...]  # only those that may move
    shunts: tuple[Stepper, ...]
    branches: tuple[Branch, ...]
    vm_limits_pu: Array  # (len(net.bus), 2) in the net's row order; 0 and inf for none
    emergency_vm_limits_pu: Array
    # (periods, units, 2): each unit's P limits with its forecast applied, and the same made finite.
    p_limits_mw: Array
    p_ranges_mw: Array
    # (periods, len(net.load)) values for net.load.p_mw and q_mvar, before scaling; None for a snapshot.
    load_p_mw: Array | None = None
    load_q_mvar: Array | None = None
    outages: tuple[Branch, ...] = ()  # each leaves the network in one piece
    skipped_outages: tuple[Branch, ...] = ()  # these would split it

    def as_found(self) -> Setpoints:
        """The net's own set points, with every array filled."""
        raise NotImplementedError

    def net_at(self, setpoints: Setpoints, period: int = 0) -> Any:
        """A new net with that period's loads and set points, on which plain `runpp` gives the point."""
        raise NotImplementedError

    def write(self, net: Any, setpoints: Setpoints, period: int = 0) -> None:
        """Put that period's loads and set points into a net that `net_at` made."""
        raise NotImplementedError
