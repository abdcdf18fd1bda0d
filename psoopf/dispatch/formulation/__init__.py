"""A dispatch as programs for solvers."""
