"""The product's own swarm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from psoopf.search.algorithm import Algorithm, count

if TYPE_CHECKING:
    from psoopf.search.driver import Run


@dataclass(frozen=True, kw_only=True)
class DefaultSwarm(Algorithm):
    """Our own swarm: each particle flies towards an elite and along the difference of two personal bests.

    Its size follows the problem and the budget unless `particles` is given.
    """

    name: ClassVar[str] = "default"
    handling: ClassVar[str | None] = "repair"

    particles: int | None = count(None, 4)

    def search(self, run: Run) -> None:
        from psoopf.search.flight import search_coupled

        search_coupled(run, self.particles)
