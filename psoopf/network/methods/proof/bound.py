"""From a grid to its bound: the root, the search above it, and the answers found on the way."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import replace
from threading import Event
from typing import Any

from threadpoolctl import threadpool_limits

from psoopf.core import deadline, progress
from psoopf.core.bound import Bound, Effort
from psoopf.core.case import listed
from psoopf.core.errors import Unsupported
from psoopf.network.checks.screen import why_infeasible
from psoopf.network.formulation.chordal import LARGEST_CLIQUE
from psoopf.network.formulation.lifted import Lifted
from psoopf.network.formulation.linear import modelled
from psoopf.network.formulation.relaxation import NAMES, limits_left_out
from psoopf.network.formulation.space import Space
from psoopf.network.methods.proof.answers import Answers
from psoopf.network.methods.proof.choices import BRANCH_FLOW, bound_with_choices
from psoopf.network.methods.proof.node import Node, Stop, relax
from psoopf.network.methods.proof.tighten import InParallel
from psoopf.network.methods.proof.tree import Tree
from psoopf.network.model.grid import Grid

USUAL_GAP_PERCENT = 0.001
MISMATCH = 1e-7  # the share of an audited objective that the load flow's own error may account for
# Entries of the solver's blocks for the cliques. A fast machine gets through a million in a second.
ENTRIES_PER_SECOND = 1_000_000
SLOW_ENTRIES = 300_000
MOST_ENTRIES = 200_000_000  # about 6 GB


def network_bound(grid: Grid, effort: Effort) -> Bound:
    started = time.perf_counter()
    if reasons := why_infeasible(grid):
        method = "proof of infeasibility"
        bound = Bound(lower_bound=None, method=method, infeasible=True, notes=tuple(reasons))
    else:
        try:
            bound = _searched(grid, effort)
        except Unsupported as reason:
            method = BRANCH_FLOW if grid.choices else NAMES[effort.method or "sdp"]
            bound = Bound(lower_bound=None, method=method, notes=(f"No valid bound: {reason}",))
    return replace(bound, seconds=time.perf_counter() - started)


def _searched(grid: Grid, effort: Effort) -> Bound:
    if grid.choices:
        gap = USUAL_GAP_PERCENT if effort.gap_percent is None else effort.gap_percent
        return bound_with_choices(grid, replace(effort, gap_percent=gap), network_bound)
    started, interrupt = time.monotonic(), deadline.Interrupt()
    with (
        deadline.time_limit(effort.seconds),
        deadline.finishing(interrupt),
        threadpool_limits(1),
        _threads(effort.workers) as threads,
    ):
        proof = _Proof(Space(grid, modelled(grid, "the relaxation")), effort, *threads)
        with deadline.time_limit(effort.branching_seconds - (time.monotonic() - started)):
            proof.search()
            return replace(proof.bound(), interrupted=interrupt.requested)


@contextmanager
def _threads(workers: int) -> Iterator[tuple[InParallel, InParallel, Stop]]:
    """One map for nodes and one for their solves, and the question whether to stop.

    Clarabel runs without Python's lock, so threads are enough. Ctrl-C would be lost inside it, so even one
    worker is a thread of its own.
    """
    abandoned = Event()

    def map_in(pool: ThreadPoolExecutor) -> InParallel:
        def in_parallel(job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
            futures = [pool.submit(copy_context().run, job, item) for item in items]
            while wait(futures, timeout=0.2).not_done:  # on Windows, Ctrl-C cannot end a wait without end
                pass
            return [future.result() for future in futures]

        return in_parallel

    with ThreadPoolExecutor(workers) as solves, ThreadPoolExecutor(workers) as nodes:
        try:
            yield map_in(nodes), map_in(solves), lambda: abandoned.is_set() or deadline.should_stop()
        finally:
            abandoned.set()


class _Proof:
    """It solves the root when it is made."""

    def __init__(
        self, space: Space, effort: Effort, nodes: InParallel, solves: InParallel, stop: Stop
    ) -> None:
        self.space, self.effort, self.in_parallel, self.stop = space, effort, nodes, stop
        self.method = effort.method or "sdp"
        self.notes: list[str] = []
        entries = _clique_entries(space) if self.method == "sdp" else 0
        if entries > MOST_ENTRIES:
            self.method = "soc"
            self.notes.append("The semidefinite relaxation of this case would not fit in memory.")
        elif entries > max(SLOW_ENTRIES, ENTRIES_PER_SECOND * deadline.seconds_left()):
            self.method = "soc"
            self.notes.append("The semidefinite relaxation of this case needs more time than was allowed.")
        self.is_slow = self.method == "sdp" and entries > SLOW_ENTRIES
        self.gap_percent = USUAL_GAP_PERCENT if effort.gap_percent is None else effort.gap_percent
        self.answers = Answers(space.grid, effort.known)
        root = self._root()
        if root.bound == -math.inf:
            raise Unsupported(self._why_nothing(root.status))
        if root.status == "CallbackTerminated" and root.bound < math.inf:
            self.notes.append("The first relaxation was cut short, so the bound may be far too low.")
        self.tree = Tree(space, self.method, self.gap_percent / 100, solves, stop)
        self.tree.open, self.tree.best = [root], self.answers.value

    def _root(self) -> Node:
        """The cone relaxation goes first where the semidefinite one is slow, and second where that fails."""
        cone = self._relax("soc") if self.is_slow or self.method == "soc" else None
        if cone is not None and (self.method == "soc" or cone.bound == math.inf or self.stop()):
            self.method = "soc"
            return cone
        root = self._relax("sdp")
        if cone is None and root.reading is None and root.bound < math.inf and not self.stop():
            cone = self._relax("soc")
        if cone is not None and root.reading is None and cone.bound > root.bound:
            self.method = "soc"
            return cone
        return root if cone is None else replace(root, bound=max(root.bound, cone.bound))

    def _relax(self, method: str) -> Node:
        return self.in_parallel(lambda box: relax(self.space, method, box, self.stop), [self.space.box])[0]

    def search(self) -> None:
        tree, root = self.tree, self.tree.open[0]
        if self.effort.root or root.bound == math.inf or self.stop():
            return
        rounds, next_try, shown, seconds = 0, 0.0, 0, deadline.seconds_left()
        with progress.bar("bound", 1000, delay=1.0) as advance, suppress(KeyboardInterrupt):
            if self.effort.finds_answers and tree.best == math.inf:
                tree.best, next_try = self.answers.try_ipopt(), 1.0
                self._finds_better(root)
            while not self.stop() and (nodes := tree.next_nodes((self.effort.workers + 1) // 2)):
                if rounds >= next_try:  # ever more rarely
                    next_try = min(1.3 * rounds + 1, rounds + 20)
                    if self._finds_better(nodes[0]):
                        continue
                for node, children in zip(nodes, self.in_parallel(tree.expand, nodes), strict=True):
                    if not children:
                        self._finds_better(node)
                    tree.replace(node, children)
                rounds += 1
                done = round(1000 * max(self._share_closed(root), 1 - deadline.seconds_left() / seconds))
                advance(max(done - shown, 0))
                shown = max(done, shown)

    def _share_closed(self, root: Node) -> float:
        bound, cutoff = self.tree.bound, self.tree.cutoff
        return 1.0 if bound >= cutoff else (bound - root.bound) / (cutoff - root.bound)

    def _finds_better(self, node: Node) -> bool:
        if not self.effort.finds_answers or node.reading is None or self.stop():
            return False
        before, self.tree.best = self.tree.best, self.answers.try_near(node.reading.setpoints)
        return self.tree.best < before

    def _why_nothing(self, status: str) -> str:
        if self.stop():
            return "the time ended before anything was proven. Allow it more time."
        if "DualInfeasible" in status:
            return "in the relaxation the objective falls without end. Give the units and buses limits."
        return f"Clarabel ended with the status {status}."

    def bound(self) -> Bound:
        tree, answers = self.tree, self.answers
        steps = [(tree.splits, "branching"), (tree.tightenings, "tightening")]
        counts = " and ".join(f"{n:,} {step}{'s' if n > 1 else ''}" for n, step in steps if n)
        method = f"{NAMES[self.method]}, with {counts}" if counts else NAMES[self.method]
        if tree.bound > tree.best + MISMATCH * abs(tree.best):
            raise Unsupported(
                "an audited answer lies outside the relaxation, beyond the range that it covers."
            )
        if tree.bound == math.inf:
            note = "No operating point meets all the limits together, whatever the set points."
            return Bound(lower_bound=None, method=method, infeasible=True, notes=(note,))
        if left_out := limits_left_out(self.space.grid):
            self.notes.append(f"The bound holds, but it leaves out these limits: {listed(left_out)}.")
        if not self.effort.root and tree.bound < tree.cutoff:
            self.notes.append(f"{self._why_open()} before the gap closed to {self.gap_percent:g}%.")
        return Bound(
            lower_bound=min(tree.bound, tree.best),
            method=method,
            best_cost=answers.value if answers.setpoints is not None else None,
            setpoints=answers.setpoints,
            notes=tuple(self.notes),
        )

    def _why_open(self) -> str:
        if not self.tree.next_nodes(1):
            return "Nothing was left to split"
        return "The search was interrupted" if deadline.seconds_left() else "The time limit was reached"


def _clique_entries(space: Space) -> int:
    shapes = [own.shape for own in Lifted(space, space.box, loops=True).product.cliques]
    return sum(count * (size * (2 * size + 1)) ** 2 for count, size in shapes if size <= LARGEST_CLIQUE)
