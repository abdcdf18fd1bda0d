"""The product's own swarm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from psoopf.search.algorithm import Algorithm, count

if TYPE_CHECKING:
    from psoopf.search.run import Run


@dataclass(frozen=True, kw_only=True)
class DefaultSwarm(Algorithm):
    """Our own swarm: particles fly along differences of personal bests, and hop between valve points.

    Its size follows the problem and the budget unless `particles` is given.
    """

    name: ClassVar[str] = "default"
    handling: ClassVar[str | None] = "repair"

    particles: int | None = count(None, 4)

    def search(self, run: Run) -> None:
        from psoopf.search.default.loop import search  # it imports numba, which takes a while

        search(run, self.particles)
