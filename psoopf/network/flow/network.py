"""A network as arrays, in per unit and radians, for the load flow, Ipopt and the bounds.

A node is a bus, a group of buses fused by closed switches, or a point that pandapower adds, such as a
three-winding transformer's star point. A link is a two-port between nodes. At every node i,

    Σ injections − demand_i = V_i · conj(shunt_i · V_i + Σ link currents).
"""

from dataclasses import dataclass

import numpy as np

from psoopf.core.arrays import Array, Complex, Index, Mask

NORMAL, EMERGENCY = 0, 1


@dataclass(frozen=True, kw_only=True)
class Tap:
    """An ideal transformer of ratio k at one end of a link.

    With Δ = position − neutral, k = (1 + Δ·step)^power · exp(j·(Δ·rotation + 2·asin(Δ·chord))).
    The link's block is conj(D)·Y·D, with D = diag(1/k, 1) at end 0 and diag(1, 1/k) at end 1.
    """

    link: int
    end: int
    neutral: float
    step: complex = 0j
    power: int = 1  # −1 for a tap at the star point of a three-winding transformer
    rotation: float = 0.0
    chord: float = 0.0

    def ratio(self, position: Array | float) -> Complex:
        delta = np.asarray(position, dtype=float) - self.neutral
        angle = delta * self.rotation + 2 * np.arcsin(delta * self.chord)
        return (1 + delta * self.step) ** self.power * np.exp(1j * angle)

    def block(self, neutral_block: Complex, position: float) -> Complex:
        """(ff, ft, tf, tt) at `position`."""
        d = np.ones(2, dtype=complex)
        d[self.end] = 1 / self.ratio(position)
        return np.outer(d.conj(), d).ravel() * neutral_block


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    base_mva: float
    unmodelled: tuple[str, ...]  # what the net has that these arrays do not capture

    bus_node: Index  # (len(net.bus),) in row order; −1 if out of service or without supply
    island: Index  # (nodes,) numbered from 0
    shunt: Complex  # (nodes,) with the switched shunts at step 0
    demand: Complex  # (periods, nodes): all that is not a unit, and DC lines' fixed losses
    vm_limits: Array  # (NORMAL or EMERGENCY, nodes, min or max); 0 and inf for none
    vm_held: Array  # (nodes,) an extended ward's inner voltage, whose Q is free; NaN elsewhere
    va_held: Array  # (nodes,) at each node with a slack; NaN elsewhere
    load_buses: Array  # (nodes,) how many buses here count towards the voltage objective

    ends: Index  # (links, 2): the from and to node
    y: Complex  # (links, 4): ff, ft, tf, tt, with the taps in `taps` at neutral
    link_branch: Index  # (links,) position in grid.branches; −1 for none
    branch_ends: Index  # (len(grid.branches), from or to) as 2·link + end; −1 without supply
    lossy: Mask  # (links,) counts towards the losses
    s_max: Array  # (NORMAL or EMERGENCY, links, end); inf for none
    i_max: Array  # the same, for current
    angle_limits: Array  # (links, min or max) of from minus to; ±inf for none. Normal state only.
    outage_link: Index  # (len(grid.outages),)

    # Unit u injects sign·P at unit_node, and sign·Q too unless it holds a voltage.
    unit_node: Index  # (units,)
    unit_to_node: Index  # a DC line also injects unit_gain·P here; −1 for other units
    unit_gain: Array
    # A regulator injects whatever Q holds its voltage. runpp credits a member with
    # q_offset + q_share·Q of that at unit_node (a DC line's q_from_mvar is the negative).
    regulator_node: Index  # (len(grid.regulators),)
    q_offset: Array  # (units,)
    q_share: Array

    taps: tuple[Tap, ...]  # in the order of grid.taps; at most one on a link, or link −1 without supply
    shunt_node: Index  # (len(grid.shunts),); −1 if without supply
    shunt_per_step: Complex

    @property
    def nodes(self) -> int:
        return len(self.shunt)

    def blocks_at(self, tap_pos: Array) -> Complex:
        """`y` with the taps at these positions."""
        y = self.y.copy()
        for tap, position in zip(self.taps, tap_pos, strict=True):
            if tap.link >= 0:
                y[tap.link] = tap.block(y[tap.link], position)
        return y

    def shunt_at(self, steps: Array) -> Complex:
        """`shunt` with the switched shunts at these steps."""
        shunt = self.shunt.copy()
        np.add.at(shunt, self.shunt_node, self.shunt_per_step * steps)
        return shunt
