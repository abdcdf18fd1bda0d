"""Sets of points in the space of two or three objectives, all minimised. Arrays are (points, objectives)."""

import numpy as np

from psoopf.core.arrays import Array, Index, Mask

MARGIN = 0.1  # of a front's extent, by which the usual reference point lies beyond its worst values
_SAME = 1e-5  # of a front's extent: values nearer than this are equal


def extent(values: Array) -> Array:
    """Of each objective. Where all points agree, their size stands in."""
    size = np.abs(values).max(axis=0)
    spread = np.ptp(values, axis=0)
    return np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1.0))


def scaled(values: Array) -> Array:
    """Each objective from 0 to 1."""
    return (values - values.min(axis=0)) / extent(values)


def undominated(values: Array) -> Mask:
    """Of equal points, one stays."""
    import moocore

    return np.asarray(moocore.is_nondominated(values)) if len(values) > 1 else np.ones(len(values), bool)


def distinct_front(values: Array) -> list[int]:
    """By rising first objective. A point stays if no other is as good in all, to a solver's precision."""
    if not len(values):
        return []
    noise = _SAME * np.ptp(values, axis=0) + 1e-7 * np.abs(values).max(axis=0) + 1e-9
    kept = np.zeros(len(values), bool)
    for k, value in enumerate(values):
        if not (values[kept] <= value + noise).all(axis=1).any():
            kept &= ~(value <= values + noise).all(axis=1)
            kept[k] = True
    return sorted(np.flatnonzero(kept).tolist(), key=lambda k: values[k].tolist())


def thinned(values: Array, most: int) -> Index:
    """Drop the point that adds the least hypervolume, until `most` are left. Each objective's best stays."""
    import moocore

    kept = np.arange(len(values))
    if len(values) <= most:
        return kept
    places, ends = scaled(values), np.isin(kept, values.argmin(axis=0)[:most])
    while len(kept) > most:
        shares = moocore.hv_contributions(places[kept], ref=1 + MARGIN)
        kept = np.delete(kept, np.where(ends[kept], np.inf, shares).argmin())
    return kept


def memberships(values: Array) -> Array:
    """(points,) that add up to 1. In each objective the best point has 1, and the worst 0."""
    summed = (1 - scaled(values)).sum(axis=1)
    return summed / summed.sum()


def usual_reference(values: Array) -> Array:
    return values.max(axis=0) + MARGIN * extent(values)


def hypervolume(values: Array, reference: Array) -> float:
    """The area, or volume, that the points dominate up to `reference`, in the objectives' own units."""
    import moocore

    return float(moocore.hypervolume(values, ref=reference)) if len(values) else 0.0


def igd(values: Array, reference_front: Array) -> float:
    """The mean distance from a reference point to the nearest of `values`, in the reference's extents."""
    import moocore

    size = extent(reference_front)
    return float(moocore.igd(values / size, ref=reference_front / size)) if len(values) else np.inf
