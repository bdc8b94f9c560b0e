"""Numerics on plain arrays: simulation designs, kernel estimators and product-limit curves."""
