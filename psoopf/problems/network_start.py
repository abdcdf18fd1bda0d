"""The point from which every load flow starts: a DC dispatch or, failing that, the net as found."""

import numpy as np

from psoopf.arrays import Array
from psoopf.cases.case import Setpoints
from psoopf.cases.costs import Curve
from psoopf.cases.grid import Grid
from psoopf.flow.linear import dc_dispatch
from psoopf.flow.network import Network
from psoopf.problems.network_batch import Batch

_POINTS = 9  # on each cost curve


def coordinates(batch: Batch, setpoints: Setpoints) -> Array:
    """The point of the unit cube, (dimension,), that is nearest to these set points."""
    units, hours, spans = batch.encoding.units, batch.encoding.hours, batch.encoding.spans
    x = np.zeros((len(hours), batch.encoding.width))
    moves = units["column"] >= 0
    width = np.maximum(hours["high"] - hours["low"], 1e-300)
    x[:, units["column"][moves]] = ((setpoints.p_mw - hours["low"]) / width)[:, moves]
    settings = np.hstack([setpoints.q_mvar, setpoints.vm_pu, setpoints.tap_pos, setpoints.shunt_step])  # type: ignore[list-item]
    moves = spans["column"] >= 0
    spans = spans[moves]
    offset = settings[:, moves] - spans["low"] + spans["stepped"] / 2
    x[:, spans["column"]] = offset / (spans["high"] - spans["low"] + spans["stepped"])
    return np.clip(x, 0, 1).ravel()


def find_start(grid: Grid, network: Network) -> tuple[Setpoints, Array, Array]:
    """A guess at the answer, its voltages (periods, nodes) in the layout's order, and each island's losses."""
    batch, found = Batch(grid, network, repair=True), grid.as_found()
    assert found.tap_pos is not None
    y = network.y.copy()
    for tap, position in zip(network.taps, found.tap_pos[0], strict=True):
        if tap.link >= 0:
            y[tap.link] = tap.block(y[tap.link], position)
    ranges = np.array([regulator.vm_range_pu for regulator in grid.regulators])
    # One level for all keeps the reactive flows small, and a high one the losses.
    level = np.median(ranges @ [0.25, 0.75]).clip(0.95, 1.08).clip(*ranges.T)
    levels = np.tile(level, (grid.periods, 1))
    own = np.stack([found.p_mw, found.p_mw], axis=-1)
    first = None
    for p_ranges, vm_pu in ((grid.p_ranges_mw, levels), (grid.p_ranges_mw, found.vm_pu), (own, found.vm_pu)):
        p_mw, angles = _dispatch(grid, network, y, p_ranges, found.p_mw)
        guess = Setpoints(**vars(found) | {"p_mw": p_mw, "vm_pu": vm_pu})
        voltages = np.where(np.isnan(network.vm_held), np.median(level), network.vm_held) * np.exp(
            1j * angles
        )
        batch.encoding.start[:, batch.row_of] = voltages
        batch.encoding.needs[..., 1] = 0.02 * batch.encoding.needs[..., 0]
        first = first or (guess, batch.encoding.start.copy(), batch.encoding.needs[..., 1].copy())
        for switching in (True, False):
            limits = batch.encoding.regulators.copy()
            if not switching:
                batch.encoding.regulators["q_min"], batch.encoding.regulators["q_max"] = -np.inf, np.inf
            scores, points = batch.traced(coordinates(batch, guess)[None])
            batch.encoding.regulators[:] = limits
            if np.isfinite(scores.cost[0]):
                batch.encoding.start[:, batch.row_of] = points.v[0]
                guess = Setpoints(**vars(guess) | {"p_mw": points.p_mw[0], "vm_pu": points.vm_pu[0]})
                return guess, batch.encoding.start, _losses(batch, points.p_mw[0])
    assert first is not None
    return first


def _dispatch(grid: Grid, network: Network, y: Array, p_ranges: Array, found: Array) -> tuple[Array, Array]:
    signs = np.array([unit.sign for unit in grid.units])
    p_mw, angles = found.copy(), np.tile(np.nan_to_num(network.va_held), (grid.periods, 1))
    for period, ranges in enumerate(p_ranges):
        outputs = np.linspace(ranges[:, 0], ranges[:, 1], _POINTS, axis=1)
        costs = np.array([_smooth_cost(unit.cost, p) for unit, p in zip(grid.units, outputs, strict=True)])
        answer = dc_dispatch(network, y, period, signs, outputs / network.base_mva, costs)
        if answer is not None:
            p_mw[period], angles[period] = answer[0] * network.base_mva, answer[1]
    return p_mw, angles


def _smooth_cost(curve: Curve, p: Array) -> Array:
    """The cost without its ripple."""
    cost = np.zeros_like(p)
    for k, piece in enumerate(curve.pieces):
        cost = np.where((p >= piece.low) | (k == 0), np.polyval(piece.coefficients[::-1], p), cost)
    return cost


def _losses(batch: Batch, p_mw: Array) -> Array:
    units = batch.encoding.units
    surplus = -batch.encoding.needs[..., 0]
    np.add.at(surplus, (slice(None), units["island"]), p_mw * units["sign"])
    np.add.at(surplus, (slice(None), units["to_island"]), p_mw * units["gain"])
    return surplus
