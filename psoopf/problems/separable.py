"""What a separable problem tells a search about its shape. None of it is a value of the cost."""

from typing import NamedTuple

from psoopf.arrays import Array, Index
from psoopf.problems.problem import Problem


class Shape(NamedTuple):
    """A point is a table of blocks × columns, stored row by row. An entry's value is low + span·x.

    Feasible points have nearly the same sum of values in a block, and often in each of its groups.
    A column's term of the cost is smooth between its cusps, and has the same cusps in every block.
    """

    low: Array  # (blocks, columns)
    span: Array  # (blocks, columns); 0 for an entry that cannot move
    group: Index  # (columns,)
    rise: Array  # (columns,) how far a value may rise from one block to the next
    fall: Array  # (columns,)
    first: Index  # (columns + 1,) column j has cusps[first[j]:first[j + 1]]
    cusps: Array  # rising; they include the column's two ends
    # For the lobe that starts at each cusp: the share of it, from 0 to 1, that is better spent on its ends.
    # It is 1 for an arch or a forbidden gap, and 0 for a convex stretch.
    grip: Array


class SeparableProblem(Problem):
    separable = True
    shape: Shape
