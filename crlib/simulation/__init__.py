"""The designs that samples are drawn from, on plain arrays."""
