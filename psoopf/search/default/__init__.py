"""The default swarm."""
