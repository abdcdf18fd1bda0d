"""A reader for each format of networks, and the case file."""
