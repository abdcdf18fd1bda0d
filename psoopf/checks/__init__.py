"""The independent audit. It shares no code with the search."""
