"""Economic dispatch with no network."""
