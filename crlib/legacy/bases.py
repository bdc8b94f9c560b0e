"""Functions of one variable: mixtures of natural cubic splines, or of level indicators."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

from crlib.copulas import Array


@lru_cache(maxsize=256)
def _natural(knots: tuple[float, ...]) -> BSpline:
    """B-splines on [0, 1], with the second and second-last spent on zero curvature at the ends."""
    unit, size = (np.array(knots) - knots[0]) / (knots[-1] - knots[0]), len(knots)
    padded, mix = np.concatenate([[0.0] * 3, unit, [1.0] * 3]), np.eye(size + 2)
    tied, free = [1, size], [0, *range(2, size), size + 1]
    curvature = BSpline(padded, mix, 3)([0.0, 1.0], 2)
    mix = mix[:, free] - mix[:, tied] @ np.linalg.solve(curvature[:, tied], curvature[:, free])
    return BSpline(padded, mix, 3)


def splines(knots: tuple[float, ...], x: Array, held: bool = False) -> Array:
    """One for each knot, shape (knot, x). Beyond the outer knots: linear, or level if `held`."""
    curves, unit = _natural(knots), (x - knots[0]) / (knots[-1] - knots[0])
    inside = np.clip(unit, 0, 1)
    return curves(inside).T if held else curves(inside).T + curves(inside, 1).T * (unit - inside)


@dataclass(frozen=True, eq=False)
class Basis:
    """Each row of `mixing` is a function of a column or, with `parts`, of the sum of those."""

    variable: str
    #: A spline's knots, or a number of levels.
    knots: tuple[float, ...] | int
    mixing: Array
    parts: tuple["Basis", ...] = ()

    def __call__(self, columns: dict[str, Array], held: bool = False) -> Array:
        """Shape (function, row)."""
        parts = [part(columns)[0] for part in self.parts]
        x = np.sum(parts, axis=0) if parts else columns[self.variable]
        if isinstance(self.knots, int):
            return self.mixing @ (x == np.arange(self.knots)[:, None])
        return self.mixing @ splines(self.knots, x, held)
