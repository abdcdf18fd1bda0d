"""The cliques of a chordal graph that holds a given one."""

import heapq
from collections import defaultdict
from functools import lru_cache

import numpy as np

from psoopf.core.arrays import Index


def cliques(edges: Index) -> list[Index]:
    """The maximal cliques of a minimum-degree elimination: one array (cliques, size) for each size."""
    return _cliques(np.ascontiguousarray(edges, dtype=np.int64).tobytes())


@lru_cache(maxsize=64)  # the nodes of a search share a few graphs
def _cliques(edges: bytes) -> list[Index]:
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in np.frombuffer(edges, dtype=np.int64).reshape(-1, 2).tolist():
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    queue = sorted((len(others), vertex) for vertex, others in neighbours.items())
    holding: dict[int, list[set[int]]] = defaultdict(list)  # the cliques so far that hold each vertex
    by_size: dict[int, list[list[int]]] = defaultdict(list)
    while queue:
        degree, vertex = heapq.heappop(queue)
        if vertex not in neighbours or degree != len(neighbours[vertex]):
            continue
        others = neighbours.pop(vertex)
        for other in others:
            neighbours[other] = (neighbours[other] | others) - {other, vertex}
            heapq.heappush(queue, (len(neighbours[other]), other))
        clique = others | {vertex}
        if not any(clique <= earlier for earlier in holding[vertex]):
            by_size[len(clique)].append(sorted(clique))
            for other in others:
                holding[other].append(clique)
    return [np.array(by_size[size]) for size in sorted(by_size)]
