"""Algorithms as their papers state them."""
