"""Ipopt, the polish, pandapower's own OPF and the bound."""
