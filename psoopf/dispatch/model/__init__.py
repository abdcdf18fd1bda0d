"""What a fleet is."""
