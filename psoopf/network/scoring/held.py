"""The search of a network in which it has been settled who is on."""

from psoopf.core.arrays import Array, Mask
from psoopf.core.case import Setpoints
from psoopf.network.model.commitment import holding
from psoopf.network.model.grid import Grid
from psoopf.network.scoring.problem import NetworkProblem


class HeldProblem(NetworkProblem):
    """`on` is (periods, units), and `note` says where it came from."""

    def __init__(self, grid: Grid, on: Mask, note: str, *, handling: str, threads: int) -> None:
        super().__init__(holding(grid, on), engine="compiled", handling=handling, threads=threads)
        self._note = note

    def setpoints(self, x: Array) -> Setpoints:
        return self._grid.with_held_on(super().setpoints(x))

    def notes(self, setpoints: Setpoints) -> tuple[str, ...]:
        return self._note, "The swarm did not search the commitment."
