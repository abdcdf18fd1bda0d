"""Solve, audit, compare, bound, pareto and reduce, and what they return."""
