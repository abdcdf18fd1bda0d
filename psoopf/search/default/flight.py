"""The default swarm's flight. From its own best point p, with velocity v, a particle goes to

    x = p + w·v + F·(elite − p) + F·(p_a − p_b),

where the elite is one of the best particles and a and b are any two. The difference of two personal
bests follows the swarm's spread, so steps lie along the limits that bind and shrink as the swarm closes.
"""

import math

from psoopf.core.arrays import Array, Index
from psoopf.core.compiled import inlined, kernel_in_place
from psoopf.search.default.draws import Stream, below, uniform
from psoopf.search.default.memory import Records

INERTIA = 0.5
ELITE_SHARE = 0.15
MEAN_WINDOW = 2.0  # blocks beyond the first that a move spans, on average


@kernel_in_place
def fly(
    best: Array,
    velocity: Array,
    ranking: Index,
    tuning: Records,
    moves: Records,
    flights: int,
    x: Array,
    blocks: int,
    stream: Stream,
) -> None:
    """Give each of `moves` a particle, and fill the first rows of `x` with `flights`.

    A point consists of `blocks` runs of coordinates, all of one length.
    """
    width, offset = x.shape[1] // blocks, below(stream, len(ranking))
    for k in range(len(moves)):
        moves[k].particle = ranking[(offset + k) % len(ranking)]
    for k in range(flights):
        move = moves[k]
        move.step = _step_size(tuning[0].step, stream)
        move.crossover = min(max(tuning[0].crossover + (uniform(stream) - uniform(stream)) / 4, 0.0), 1.0)
        elite, a, b = guides(ranking, ELITE_SHARE, stream)
        start, end = window(blocks, stream)
        i, step = move.particle, move.step
        for d in range(x.shape[1]):
            pull = best[elite, d] - best[i, d] + best[a, d] - best[b, d]
            x[k, d] = min(max(best[i, d] + INERTIA * velocity[i, d] + step * pull, 0.0), 1.0)
        for d in range(start * width):
            x[k, d] = best[i, d]
        for d in range(end * width, x.shape[1]):
            x[k, d] = best[i, d]
        if move.crossover < 1:
            # A coordinate stays behind with the chance 1 − crossover; drawing the gaps takes fewer numbers.
            scale = 1 / math.log(max(move.crossover, 1e-9))
            at = start * width + scale * math.log(1 - uniform(stream))
            while at < end * width:
                x[k, int(at)] = best[i, int(at)]
                at = int(at) + 1 + scale * math.log(1 - uniform(stream))


@inlined
def guides(ranking: Index, elite_share: float, stream: Stream) -> tuple[int, int, int]:
    """One of the best particles, and any two different ones."""
    n = len(ranking)
    a = below(stream, n)
    b = (a + 1 + below(stream, n - 1)) % n
    return ranking[below(stream, max(2, int(elite_share * n)))], ranking[a], ranking[b]


@inlined
def window(blocks: int, stream: Stream) -> tuple[int, int]:
    """A short run of blocks. A schedule's cost is a sum over them, so a gain in one shows best alone."""
    if blocks == 1:
        return 0, 1
    length = 1 + int(-MEAN_WINDOW * math.log(1 - uniform(stream)))
    start = below(stream, blocks + length - 1) - length + 1
    return max(start, 0), min(start + length, blocks)


@inlined
def _step_size(mean: float, stream: Stream) -> float:
    """Cauchy's long tails keep some steps large when the mean has shrunk."""
    step = 0.0
    while step <= 0:
        step = mean + 0.1 * math.tan(math.pi * (uniform(stream) - 0.5))
    return min(step, 1.0)
