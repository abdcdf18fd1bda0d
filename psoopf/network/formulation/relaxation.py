"""The cone relaxation and the semidefinite relaxation, as recipes of the same named constraints."""

import numpy as np

from psoopf.core.affine import Affine
from psoopf.core.arrays import Array
from psoopf.core.conic import Relaxed
from psoopf.core.errors import Unsupported
from psoopf.core.program import Program
from psoopf.network.formulation import constraints, equipment
from psoopf.network.formulation.chordal import LARGEST_CLIQUE
from psoopf.network.formulation.couplings import within_sizes
from psoopf.network.formulation.lifted import Lifted
from psoopf.network.formulation.relaxed_state import RelaxedState
from psoopf.network.formulation.space import TOLERANCE_PU, Space
from psoopf.network.model.grid import Grid

NAMES = {"soc": "second-order cone relaxation", "sdp": "semidefinite relaxation"}
HEAVY_CLIQUE, LIGHT_CLIQUE = 12, 4  # see `cut_for_large_cliques`


class Relaxation:
    """Of the operating points within `box`. The two methods differ only in the products that they hold."""

    def __init__(self, space: Space, box: Array, method: str, largest_clique: int = LARGEST_CLIQUE) -> None:
        self.model = model = Lifted(space, box, loops=method == "sdp")
        self.program = model.program
        self._clique_blocks = constraints.semidefinite_products(model, largest_clique)
        self.places = [
            equipment.tap_ratios(model),
            equipment.switched_shunts(model),
            *equipment.listed_shunts(model),
            *equipment.blended_links(model),
        ]
        equipment.same_in_every_state(model, self.places)
        constraints.power_balance(model)
        constraints.dependent_loads(model)
        constraints.flow_limits(model)
        constraints.angle_limits(model)
        constraints.slack_angles(model)
        constraints.rated_currents(model)
        constraints.flow_ranges(model)
        self.state = RelaxedState(model)
        within_sizes(self.program, space.linear, model.position, 2 * space.give)
        require_limits(self.program, self.state, space)
        self.objective = relaxed_objective(self.state, space.grid)

    def cut_for_large_cliques(self, relaxed: Relaxed) -> Affine | None:
        """Where a heavy clique makes each solve slow: ⟨the duals of all but the light cliques, W⟩.

        It is never negative. With it, a relaxation that thins those cliques out keeps this one's bound.
        """
        if max(self._clique_blocks.values(), default=0) <= HEAVY_CLIQUE:
            return None
        program, slopes = self.program, np.zeros(len(self.program.low))
        for place, size in self._clique_blocks.items():
            if size > LIGHT_CLIQUE:
                weighted = program.cones[place].parts * relaxed.cone_prices[place]
                slopes += np.bincount(weighted.variables.ravel(), weighted.coefficients.ravel(), len(slopes))
        slopes /= np.abs(slopes).max() or 1.0
        # Most products cancel between cliques. The most that is left of them goes into the constant.
        kept = np.flatnonzero(np.abs(slopes) > 1e-6)
        rest = np.setdiff1d(np.flatnonzero(slopes), kept)
        low, high = np.clip([program.low[rest], program.high[rest]], -1e12, 1e12)
        return (Affine.of(kept) * slopes[kept]).sum() + np.maximum(
            slopes[rest] * low, slopes[rest] * high
        ).sum()


def require_limits(program: Program, state: RelaxedState, space: Space) -> None:
    for limit in space.grid.constraints:
        if limit.term.relaxed is not None:
            size, give = limit.size(space.base), TOLERANCE_PU * limit.size(space.grid.net.sn_mva)
            program.require(
                limit.term.relaxed(state) / size, (limit.low - give) / size, (limit.high + give) / size
            )


def relaxed_objective(state: RelaxedState, grid: Grid) -> Affine:
    total = Affine.fixed(0.0)
    for term, weight in grid.objective.terms:
        if term.relaxed is None:
            what = "a Python function" if term.kind == "function" else "one that has no relaxed form"
            raise Unsupported(f"the objective {term.name} is {what}.")
        total += (term.relaxed(state) * weight * grid.horizon.duration_h).sum()
    return total


def limits_left_out(grid: Grid) -> list[str]:
    """Leaving a limit out only lowers the bound."""
    return [limit.term.name for limit in grid.constraints if limit.term.relaxed is None]
