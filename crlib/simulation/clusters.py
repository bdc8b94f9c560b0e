"""Random numbers that depend on each other within clusters of rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from crlib.copulas import Array


@dataclass(frozen=True)
class ClusteredGenerator:
    """Stands in for numpy's generator. Rows run along the last axis, `size` to a cluster.

    Each row alone has exactly the usual law, so a design's true curves stay true.
    """

    rng: np.random.Generator
    size: int
    correlation: float

    def standard_normal(self, shape: int | tuple[int, ...]) -> Array:
        own = self.rng.standard_normal(shape)
        shared = self.rng.standard_normal(shape)[..., np.arange(own.shape[-1]) // self.size]
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own

    def random(self, shape: int | tuple[int, ...]) -> Array:
        return ndtr(self.standard_normal(shape))
