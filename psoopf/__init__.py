"""Optimal power flow and economic dispatch by particle swarm."""
