"""Ipopt, the polish, lambda iteration, the MILP and the bound."""
