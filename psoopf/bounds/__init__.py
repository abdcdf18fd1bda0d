"""Proofs that no cheaper answer exists."""
