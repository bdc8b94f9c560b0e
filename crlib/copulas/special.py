"""Elementary functions written so that they keep their digits."""

from typing import Any

import numpy as np
from scipy.special import digamma, zeta


@np.errstate(over="ignore", divide="ignore")
def log1mexp(x: Any) -> Any:
    """log(1 − exp(−x)) for x ≥ 0."""
    return -np.log1p(1 / np.expm1(x))


def digamma_slope(start: float, step: float) -> float:
    """(ψ(start + step) − ψ(start)) / step, by its Taylor series where that would cancel."""
    if abs(step) > 0.1:
        return float((digamma(start + step) - digamma(start)) / step)
    order = np.arange(16)
    return float(np.sum((-step) ** order * zeta(order + 2, start)))
