"""The public functions: each checks its input once, calls the numerics and labels the result."""
