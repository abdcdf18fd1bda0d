"""Best-first branch and bound. A node is a box; it is split in two or narrowed, whichever has paid better."""

import heapq
import math
from dataclasses import replace

import numpy as np

from psoopf.core.arrays import Array
from psoopf.network.formulation.space import Space
from psoopf.network.methods.proof.node import Node, Stop, halves, relax
from psoopf.network.methods.proof.tighten import LEAST_WIDTH, InParallel, Tightener

TRIED_SPLITS = 4  # at one node, of the quantities that have not been split yet
HIDDEN_SHARE = 0.2  # while the envelopes hide more of a node's gap than this, an output is split
GOOD_SPLIT = 0.2  # a split that closes this share of a node's gap is quicker than any tightening
POOR_SPLIT = POOR_TIGHTENING = 0.05
OUTPUT, POSITION, VOLTAGE, FLOW = range(4)


class Tree:
    """No operating point is below `bound`. `best` is the objective of a known answer, or inf."""

    def __init__(self, space: Space, method: str, gap: float, in_parallel: InParallel, stop: Stop) -> None:
        self.space, self.method, self.gap = space, method, gap
        self.in_parallel, self.stop = in_parallel, stop
        self.tightener = Tightener(space, method, in_parallel, stop)
        self.open: list[Node] = []  # a heap
        self.closed = math.inf  # the least bound of what has been set aside
        self.best = math.inf
        self.splits = self.tightenings = 0
        self._kind = np.full(len(space.box), OUTPUT)
        self._kind[space.position], self._kind[space.squared_voltage] = POSITION, VOLTAGE
        self._kind[space.flow] = FLOW
        # For each quantity: what its splits have gained, and the faults that they removed.
        self._gained, self._removed = np.zeros((2, len(space.box)))
        self._tightening_share = 0.1  # of a node's gap, that a round of tightening is expected to close

    @property
    def bound(self) -> float:
        return min(self.closed, self.open[0].bound if self.open else math.inf)

    @property
    def cutoff(self) -> float:
        """A node at or above this is within the gap. The margin keeps rounding from reopening it."""
        return self.best - 0.999 * self.gap * abs(self.best) if self.best < math.inf else math.inf

    def next_nodes(self, count: int) -> list[Node]:
        return [node for node in heapq.nsmallest(count, self.open) if node.bound < self.cutoff]

    def replace(self, parent: Node, children: list[Node]) -> None:
        """A parent without children has nothing left to split, so its bound is final."""
        if not children:
            self.closed = min(self.closed, parent.bound)
        nodes = [node for node in self.open if node is not parent] + children
        self.closed = min([self.closed, *(node.bound for node in nodes if node.bound >= self.cutoff)])
        nodes = [node for node in nodes if node.bound < self.cutoff]
        heapq.heapify(nodes)
        self.open = nodes

    def expand(self, node: Node) -> list[Node]:
        """Nodes that together hold every operating point of this one."""
        if node.reading is None:
            return []
        faults, width = node.reading.faults, node.box[:, 1] - node.box[:, 0]
        may_split = (faults > 0) & (width > 2 * LEAST_WIDTH) & (width < math.inf)
        room = (self.cutoff - node.bound if self.best < math.inf else abs(node.bound) / 100) or 1.0
        hidden = np.where(may_split & (self._kind == OUTPUT), faults, 0.0)
        expected = np.where(may_split, self._expected_gains(faults, room), -math.inf)
        to_beat = -math.inf
        may_tighten = self.method == "sdp" and node.may_tighten and faults[self._kind >= VOLTAGE].any()
        if may_tighten:
            to_beat = min(self._tightening_share, GOOD_SPLIT) * room
            # A split of a flow or a voltage seldom pays twice, and both halves would have to be tightened.
            expected[(self._kind >= VOLTAGE) & (self._tightening_share >= POOR_TIGHTENING)] = -math.inf
        elif self.method == "soc":  # no split mends what it ignores around loops
            to_beat = POOR_SPLIT * room

        if hidden.sum() > HIDDEN_SHARE * room:
            children = self._children(node, [int(hidden.argmax())])[0]
        elif expected.max() > to_beat:
            children = self._best_split(node, expected, room, to_beat)
        else:
            children = []
        if not children:
            return self._tighten(node, room) if may_tighten else []
        self.splits += 1
        self._tightening_share = min(1.02 * self._tightening_share, 1.0)  # so that it is tried again
        return children

    def _expected_gains(self, faults: Array, room: float) -> Array:
        """From a quantity's own splits, or else from those of its kind. With neither, all that there is."""
        gained, removed = (
            np.where(self._removed > 0, own, np.bincount(self._kind, own)[self._kind])
            for own in (self._gained, self._removed)
        )
        faults = np.minimum(faults, np.finfo(float).max ** 0.5)
        unknown = np.where(self._kind >= POSITION, np.where(self._kind == VOLTAGE, faults, room), faults / 2)
        return np.minimum(np.divide(gained * faults, removed, out=unknown, where=removed > 0), room)

    def _best_split(self, node: Node, expected: Array, room: float, to_beat: float) -> list[Node]:
        """A quantity that has never been split is tried beside the favourite, and has to earn its place."""
        assert node.reading is not None
        faults = node.reading.faults
        favourite, *others = np.lexsort((-faults, -expected))[:TRIED_SPLITS].tolist()
        if self._removed[favourite]:
            to_beat = -math.inf
        least = max(expected[favourite] / 3, to_beat)
        tried = [favourite, *(k for k in others if not self._removed[k] and expected[k] > least)]
        best: list[Node] = []
        for quantity, children in zip(tried, self._children(node, tried), strict=True):
            lower, higher = sorted(min(child.bound - node.bound, room) for child in children)
            gain = 0.8 * lower + 0.2 * higher
            self._gained[quantity] += gain
            self._removed[quantity] += faults[quantity]
            if gain > to_beat:
                to_beat, best = gain, children
        return best

    def _children(self, node: Node, quantities: list[int]) -> list[list[Node]]:
        boxes = [box for quantity in quantities for box in halves(self.space, node, quantity)]
        nodes = self.in_parallel(lambda box: relax(self.space, self.method, box, self.stop, node), boxes)
        return [nodes[k : k + 2] for k in range(0, len(nodes), 2)]

    def _tighten(self, node: Node, room: float) -> list[Node]:
        cutoff = self.cutoff
        box = self.tightener.narrowed(node, cutoff)
        child = relax(self.space, self.method, box, self.stop, node)
        if not (np.diff(box) < 0.9 * np.diff(node.box)).any():  # another round would only repeat this one
            child = replace(child, may_tighten=False)
        self.tightenings += 1
        share = min(child.bound - node.bound, room) / room
        self._tightening_share = max((self._tightening_share + 2 * share) / 3, 1e-4)
        return [child, Node(cutoff, node.box)]  # the second stands for all that was cut off
