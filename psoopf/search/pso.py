"""The textbook swarm."""

from dataclasses import dataclass

from psoopf.arrays import Array
from psoopf.search.algorithm import real
from psoopf.search.swarm import Draw, State, Swarm


@dataclass(frozen=True, kw_only=True)
class PSO(Swarm):
    """Particle swarm with a falling inertia weight."""

    name = "pso"

    c1: float = real(2.0, 0, 100)
    c2: float = real(2.0, 0, 100)

    def pull(self, s: State, rand: Draw) -> Array:
        return self.c1 * rand() * (s.own_best - s.x) + self.c2 * rand() * (s.best - s.x)
