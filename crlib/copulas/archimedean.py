"""What every Archimedean family shares.

A family is written on the scale of the cumulative hazard H = −log s, through
Φ(H) = φ(exp(−H)) and a(H) = log Φ'(H). Both tails then keep their digits, and everything else
(the generator, its derivatives, sampling, the twin) follows from a few short formulas.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import factorial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.optimize import elementwise

from crlib.copulas.base import COPULAS, Copula
from crlib.copulas.special import log1mexp
from crlib.copulas.table import HAZARDS, LOG_HAZARDS, Array, hazard_at, spline, tau_lacking

FAMILIES: dict[str, "Family"] = {}
#: The step of numerical derivatives in log H.
NUDGE = 1e-3
#: Each risk beyond three takes one more numerical derivative, and more would lose all digits.
MOST_RISKS = 6


class Family(Copula):
    """A one-parameter Archimedean family. Methods take a scalar θ and arrays of probabilities.

    To add a family, subclass this with a `name`, a `theta_range`, the θ of `independence`, and the
    generator as `log_phi`. The rest is worked out numerically, unless closed forms override it.
    """

    #: Whether the identifying equation is linear in θ, and so has a solution for any ratio.
    linear = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            FAMILIES[cls.name] = cast("Family", COPULAS[cls.name])

    @abstractmethod
    def log_phi(self, H: Array, theta: float) -> Array:
        """log φ(s) at s = exp(−H)."""

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        """The H at which log Φ(H) = u."""
        return hazard_at(self._splines(theta)[0], u)

    def log_slope(self, H: Array, theta: float) -> Array:
        """a(H) = log Φ'(H)."""
        return self._splines(theta)[1](np.log(H).clip(-1e6, 1e6))

    def elasticity(self, H: Array, theta: Any) -> Array:
        """s R_θ(s) = −s φ''(s)/φ'(s) at s = exp(−H). Here θ may be an array."""
        slope, bend = self._in_log_hazard(H, theta)
        return 1 + (slope + bend / slope - 1) / H

    def _tau(self, theta: float) -> float:
        return 1 - tau_lacking(1 / self._in_log_hazard(HAZARDS, theta)[0])

    @np.errstate(all="ignore")
    def _in_log_hazard(self, H: Array, theta: Any) -> tuple[Array, Array]:
        """Two derivatives of log Φ, from five points."""
        a, b, c, d, e = (self.log_phi(H * np.exp(k * NUDGE), theta) for k in range(-2, 3))
        slope = (a - 8 * b + 8 * d - e) / (12 * NUDGE)
        return np.fmax(slope, 1e-12), (b - 2 * c + d) / NUDGE**2

    @lru_cache(maxsize=32)  # noqa: B019
    @np.errstate(all="ignore")
    def _splines(self, theta: float) -> tuple[PPoly, PPoly]:
        """log Φ and a, in log H."""
        log_phi, (slope, _) = self.log_phi(HAZARDS, theta), self._in_log_hazard(HAZARDS, theta)
        return spline(np.maximum.accumulate(log_phi)), spline(log_phi + np.log(slope) - LOG_HAZARDS)

    def __repr__(self) -> str:
        return f"crlib.family({self.name!r})"

    @cached_property
    def tau_search(self) -> tuple[float, float]:
        """Estimates stay inside these values of τ, short of the degenerate copulas."""
        low, high = self.tau_range
        return max(low + 1e-4 * np.isinf(self.theta_range[0]), -0.9), min(high - 1e-4, 0.95)

    def _hazard(self, s: ArrayLike, theta: float) -> Array:
        self.check(theta)
        s = np.asarray(s, dtype=float)
        if np.any((s < 0) | (s > 1)):
            raise ValueError("Survival probabilities must lie in [0, 1].")
        return np.abs(np.log(s))

    @np.errstate(all="ignore")
    def generator(self, s: ArrayLike, theta: float) -> Array:
        """φ(s)."""
        return np.exp(self.log_phi(self._hazard(s, theta), theta))

    @np.errstate(all="ignore")
    def inverse(self, x: ArrayLike, theta: float) -> Array:
        """φ⁻¹(x), which is 0 from φ(0) on."""
        self.check(theta)
        return np.exp(-self.log_phi_inverse(np.log(np.asarray(x, dtype=float)), theta))

    @np.errstate(all="ignore")
    def derivative(self, s: ArrayLike, theta: float, order: int = 1) -> Array:
        """φ'(s), or φ''(s) with `order=2`, for 0 < s < 1."""
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}.")
        H = self._hazard(s, theta)
        first = -np.exp(self.log_slope(H, theta) + H)
        return first if order == 1 else -first * self.ratio(s, theta)

    @np.errstate(all="ignore")
    def ratio(self, s: ArrayLike, theta: float) -> Array:
        """R_θ(s) = −φ''(s)/φ'(s), the right side of the identifying equation."""
        return self.elasticity(self._hazard(s, theta), theta) / np.asarray(s)

    @np.errstate(all="ignore")
    def joint_hazard(self, H1: Array, H2: Array, theta: float) -> Array:
        """−log C(exp(−H1), exp(−H2))."""
        total = np.logaddexp(self.log_phi(H1, theta), self.log_phi(H2, theta))
        return self.log_phi_inverse(total, theta)

    @np.errstate(all="ignore")
    def cdf(self, s1: ArrayLike, s2: ArrayLike, theta: float) -> Array:
        """The copula C(s1, s2)."""
        return np.exp(-self.joint_hazard(self._hazard(s1, theta), self._hazard(s2, theta), theta))

    @np.errstate(all="ignore")
    def solve(self, ratio: ArrayLike, s: ArrayLike) -> Array:
        """The θ at which R_θ(s) equals `ratio`, or NaN where there is none.

        Clayton and Gumbel have closed forms, returned unclipped even outside the family's range.
        """
        ratio, s = np.broadcast_arrays(np.asarray(ratio, dtype=float), np.asarray(s, dtype=float))
        usable = np.isfinite(ratio) & (s > 0) & (s < 1)
        theta = np.full(s.shape, np.nan)
        target, H = (ratio * s)[usable], -np.log(s[usable])
        theta[usable] = np.where(
            np.abs(target - 1) < 1e-15, self.independence, self._solve(target, H)
        )
        return theta

    def _solve(self, target: Array, H: Array) -> Array:
        if self.linear:
            at_independence = self.elasticity(H, self.independence)
            slope = self.elasticity(H, self.independence + 1) - at_independence
            return self.independence + (target - at_independence) / slope
        # Wide enough for any family whose elasticity grows at least like θ s.
        far = (np.abs(target) + 700) * np.exp(H)
        low, high = np.maximum(-far, self.theta_range[0]), np.minimum(far, self.theta_range[1])
        root = elementwise.find_root(
            lambda theta, H, target: self.elasticity(H, theta) - target,
            (low, high),
            args=(H, target),
        )
        at_low_end = np.isclose(self.elasticity(H, low), target, rtol=1e-14, atol=1e-15)
        at_low_end &= low == self.theta_range[0]
        return np.where(at_low_end, low, np.where(root.success, root.x, np.nan))

    def conditional_hazard(self, H1: Array, v: Array, theta: float) -> Array:
        """−log s2, where s2 is the `v`-quantile of the second coordinate given the first."""
        # ∂C/∂s1 = v says that a(H) + H rises by −log v from H1 to the joint hazard.
        target = self.log_slope(H1, theta) + H1 - np.log(v)
        joint = H1.copy()
        moving = np.arange(len(H1))
        for _ in range(200):
            H = joint[moving]
            step = (target[moving] - self.log_slope(H, theta) - H) / self.elasticity(H, theta)
            joint[moving] = H + np.minimum(step, 10)
            moving = moving[np.abs(step) > 1e-9 * H]
            if not moving.size:
                break
        total = self.log_phi(joint, theta)
        gap = np.maximum(total - self.log_phi(H1, theta), 1e-300)
        return self.log_phi_inverse(total + log1mexp(gap), theta)

    @np.errstate(all="ignore")
    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        self.check(theta)
        if self.risks > 2:
            return self._radial_hazards(theta, rng.random((self.risks + 1, n)))
        s1, v = rng.random((2, n))
        H1 = -np.log(s1)
        if theta == self.independence:
            return H1, -np.log(v)
        return H1, self.conditional_hazard(H1, v, theta)

    def _radial_hazards(self, theta: float, uniforms: Array) -> list[Array]:
        """Three or more risks, as McNeil and Nešlehová (2009) describe.

        The values φ(U_j) are a common radius φ(C(U)), from the last row of `uniforms`, times shares
        that are uniform on the simplex. P(−log C(U) > H) = s Σ (Φ/Φ')^k P_k / k! over k < K, where
        P_k is the k-th derivative of φ⁻¹ with its powers of φ' and s taken out.
        """
        if self.risks > MOST_RISKS:
            raise ValueError(f"At most {MOST_RISKS} risks can be simulated, not {self.risks}.")
        log_H = np.arange(-20, 3.7, step := 0.005)
        H = np.exp(log_H)
        ratio = np.exp(self.log_phi(H, theta) - self.log_slope(H, theta))
        elasticity, factor, total = self.elasticity(H, theta), np.ones_like(H), 1.0
        for k in range(1, self.risks):
            total = total + ratio**k * factor / factorial(k)
            factor = (k * elasticity + 1 - k) * factor - np.gradient(factor, step, edge_order=2) / H
        tail = np.minimum.accumulate(np.clip(np.nan_to_num(np.exp(-H) * total), 0, 1))
        radius = self.log_phi(np.exp(np.interp(uniforms[-1], tail[::-1], log_H[::-1])), theta)
        shares = np.log(uniforms[:-1]) / np.log(uniforms[:-1]).sum(axis=0)
        return [self.log_phi_inverse(radius + np.log(share), theta) for share in shares]
