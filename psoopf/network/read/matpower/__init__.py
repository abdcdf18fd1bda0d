"""MATPOWER's cases."""
