"""What a grid and a fleet are, their cost curves, and one reader per file format."""
