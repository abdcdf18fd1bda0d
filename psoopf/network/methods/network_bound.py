"""A lower bound for a network."""

from psoopf.core.bound import Bound
from psoopf.network.model.grid import Grid


def network_bound(grid: Grid, time_limit: float) -> Bound:
    return Bound(lower_bound=None, method="none", notes=("No relaxation covers this case.",))
