"""One driver and the update rules that it runs. Nothing here knows power systems."""
