"""Random numbers inside compiled update rules: SplitMix64, started from the trial's own stream."""

from typing import Any

import numpy as np

from psoopf.core.compiled import inlined

Stream = Any  # one uint64 in an array


def stream_from(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def uniform(stream: Stream) -> float:
    """From [0, 1)."""
    z = stream[0] = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def below(stream: Stream, n: int) -> int:
    """From 0 to n − 1."""
    return int(uniform(stream) * n)
