"""Reads the margins of a fit saved in format 1 as blocks, which give the same η."""

from typing import Any

import numpy as np

from crlib.sieve.bases import Basis
from crlib.sieve.margin import Block, Feature, Margin
from crlib.sieve.splines import spline


def _unmixed(name: str | None, stored: int | list[float]) -> tuple[Feature, ...]:
    """Format 1 has one coefficient for each knot or level of a covariate."""
    if name is None:
        return ((),)
    knots, size = (stored, stored) if isinstance(stored, int) else (tuple(stored), len(stored))
    labels = tuple(f"function {k + 1} of {name}" for k in range(size))
    basis = Basis(name, knots, np.eye(size), np.ones(size), labels)
    return tuple(((basis, k),) for k in range(size))


def margin(stored: dict[str, Any]) -> Margin:
    """η = level(z) + Σ controls + Σ slope_kl ramp_k(log t) B_l(z).

    The ramps increase, their slopes sum to one, and each is zero at the log time `origin`.
    """
    curve = spline(knots := tuple(stored["time_knots"]))
    nodes = np.linalg.solve(curve(curve.knots).T, curve.knots)
    ramps = np.diff(nodes)[:, None] * np.triu(np.ones((curve.size, curve.size)))[1:]
    ramps -= ramps @ curve(np.array([stored["origin"]]))
    labels = tuple(f"ramp {k} of log time" for k in range(1, curve.size))
    own = _unmixed(stored["covariate"], stored["covariate_knots"])
    controls = (feature for term in stored["terms"] for feature in _unmixed(*term))
    blocks = (
        Block("levels", (*own, *controls), range(1), None, held=False),
        Block("slopes", own, range(1, curve.size), None),
    )
    return Margin(Basis("log time", knots, ramps, np.ones(len(ramps)), labels), blocks)
