"""Sweeps: one notebook, run through papermill for each cell of a grid."""
