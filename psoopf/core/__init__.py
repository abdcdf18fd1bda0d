"""What networks, dispatches and searches have in common."""
