"""A network's problem as programs for solvers."""
