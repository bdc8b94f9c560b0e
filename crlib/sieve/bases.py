"""The functions of one variable from which blocks are made, ordered from smooth to rough."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from crlib.copulas import Array
from crlib.sieve.splines import Knots, Quantiles, functions, spline

#: The first curve counts as this many times as rough as the line.
FIRST_CURVE = 4.0


class Rows:
    """Some rows' covariates. Each spline is worked out once, however many bases mix it."""

    def __init__(self, covariates: Mapping[str, Array]) -> None:
        self.covariates = covariates
        self.count = len(next(iter(covariates.values())))
        self._known: dict[str, dict[Any, Array]] = {name: {} for name in covariates}

    def replaced(self, name: str, values: Array) -> "Rows":
        """With one covariate changed. The work on the others is shared."""
        other = Rows({**self.covariates, name: values})
        other._known = self._known | {name: {}}
        return other

    def _summand(self, part: "Basis") -> Array:
        known = self._known[part.variable]
        if part not in known:
            known[part] = part(self.powers(part))[0]
        return known[part]

    def powers(self, basis: "Basis") -> Array:
        if basis.parts:
            return functions(basis.knots).powers(np.asarray(sum(map(self._summand, basis.parts))))
        known = self._known[basis.variable]
        if basis.knots not in known:
            known[basis.knots] = functions(basis.knots).powers(self.covariates[basis.variable])
        return known[basis.knots]


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of one variable: each row of `mixing` mixes the splines or levels of `knots`.

    The variable is a column or, with `parts`, an index: a sum of one function of each column.
    """

    variable: str
    knots: Knots
    mixing: Array
    roughness: Array
    labels: tuple[str, ...]
    parts: tuple["Basis", ...] = ()

    @classmethod
    def smooth(cls, variable: str, values: Quantiles, size: int) -> "Basis":
        """The line, then ever rougher curves (Demmler and Reinsch), on `size` knots.

        Over the sample they have mean 0 and variance 1 and are uncorrelated, and so are their
        second derivatives: a roughness penalty is then a weighted sum of squared coefficients.
        """
        curve = spline(knots := values.knots(size))
        x, weights = values.points()
        # A little weight on every knot keeps the functions in scale where rows are scarce.
        x = np.append(np.clip(x, knots[0], knots[-1]), knots)
        weights = np.append(weights, np.full(curve.size, values.OUTER / curve.size))
        weights /= weights.sum()
        at_points = curve(x)
        roughness, vectors = eigh(curve.roughness, (at_points * weights) @ at_points.T)
        centre = weights @ x
        line = (curve.knots - centre) / np.sqrt(weights @ (x - centre) ** 2)
        mixing = np.vstack([np.linalg.solve(curve(curve.knots).T, line), vectors.T[2:]])
        labels = (variable, *(f"curve {k} of {variable}" for k in range(1, curve.size - 1)))
        relative = FIRST_CURVE * roughness[2:] / roughness[2:3]
        return cls(variable, knots, mixing, np.append(1, relative), labels)

    @classmethod
    def categorical(cls, variable: str, levels: list[str], shares: Array) -> "Basis":
        """Indicators less their means. No level is a reference, so their order does not matter."""
        mixing = np.eye(len(levels)) - shares[:, None]
        labels = tuple(f"{variable}={level}" for level in levels)
        if len(levels) == 2:  # one standardised function will do, as for a column of 0 and 1
            mixing, labels = mixing[1:] / np.sqrt(np.prod(shares)), labels[1:]
        return cls(variable, len(levels), mixing, np.ones(len(mixing)), labels)

    @cached_property
    def variables(self) -> set[str]:
        """The columns that it depends on."""
        return {each.variable for each in self.parts or [self]}

    @property
    def size(self) -> int:
        """The number of knots or levels."""
        return self.mixing.shape[1]

    @property
    def plain(self) -> range:
        """The functions with no curvature: the line, or the indicators."""
        return range(len(self.mixing) if isinstance(self.knots, int) else 1)

    def curves(self, most: int | None = None) -> range:
        return range(len(self.plain), len(self.mixing))[:most]

    @cached_property
    def _coefficients(self) -> Array:
        return self.mixing @ functions(self.knots).coefficients

    def __call__(self, powers: Array, held: bool = False, count: int | None = None) -> Array:
        """The first `count` functions. If `held`, they stay level beyond the outer knots."""
        used = slice(functions(self.knots).inner if held else None)
        return self._coefficients[:count, used] @ powers[used]

    def combined(self, weights: Array) -> "Basis":
        """The one function that is this weighted sum of the first functions."""
        mixing = weights[None] @ self.mixing[: len(weights)]
        return replace(self, mixing=mixing, roughness=np.ones(1), labels=(self.variable,))

    def to_json(self) -> dict[str, Any]:
        return {
            "variable": self.variable,
            "knots": self.knots,
            "mixing": self.mixing.tolist(),
            "roughness": self.roughness.tolist(),
            "labels": self.labels,
            "parts": [part.to_json() for part in self.parts],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Basis":
        knots = stored["knots"]
        return cls(
            stored["variable"],
            knots if isinstance(knots, int) else tuple(knots),
            np.array(stored["mixing"]),
            np.array(stored["roughness"]),
            tuple(stored["labels"]),
            tuple(map(cls.from_json, stored["parts"])),
        )
