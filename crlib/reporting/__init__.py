"""Results in words and in tables."""
