"""Optimal power flow on a pandapower net."""
