"""What every copula, and every Archimedean family, shares.

A family is written on the scale of the cumulative hazard H = −log s, through
Φ(H) = φ(exp(−H)) and a(H) = log Φ'(H). Both tails then keep their digits, and everything else
(the generator, its derivatives, sampling, the twin) follows from a few short formulas.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from copy import copy
from functools import cache, cached_property, lru_cache, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, elementwise

from crlib.copulas.radial import radial_hazards
from crlib.copulas.special import log1mexp, log_add_exp
from crlib.copulas.table import HAZARDS, Array, Table, tau_lacking

#: Every subclass that has a name enters itself here.
COPULAS: dict[str, "Copula"] = {}
FAMILIES: dict[str, "Family"] = {}
#: The step of numerical derivatives in log H.
NUDGE = 1e-3


class Copula(ABC):
    """A copula with one parameter, θ."""

    name: str
    independence: float
    theta_range: tuple[float, float]
    parametric = True
    #: How many durations it joins.
    risks = 2

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.__init__ is object.__init__:
            COPULAS[cls.name] = member = cls()
            if isinstance(member, Family):
                FAMILIES[cls.name] = member

    @abstractmethod
    def _tau(self, theta: float) -> float: ...

    @abstractmethod
    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        """For each risk, −log of its uniform coordinate."""

    def _lowest_theta(self, risks: int) -> float:
        """For three or more risks. They cannot all be strongly opposed to each other."""
        return self.independence

    @cache  # noqa: B019
    def for_risks(self, risks: int) -> Self:
        """The copula of this many risks, in which every pair has the same θ."""
        if risks == self.risks:
            return self
        other, low = copy(self), max(self._lowest_theta(risks), self.theta_range[0])
        narrower = {"theta_range": low, "tau_range": self.tau(low), "tau_search": self.tau(low)}
        for name in narrower.keys() & dir(self):
            setattr(other, name, (narrower[name], getattr(self, name)[1]))
        vars(other).pop("search", None)
        other.risks = risks
        return other

    @cached_property
    def tau_range(self) -> tuple[float, float]:
        low, high = np.clip(self.theta_range, -100, min(self.theta_range[1] - 1e-6, 100))
        return tuple(0.0 if x == self.independence else self._tau(x) for x in (low, high))  # type: ignore[return-value]

    def _interval(self, low: float, high: float) -> str:
        among = f" among {self.risks} risks" if self.risks > 2 else ""
        return f"{'[' if np.isfinite(self.theta_range[0]) else '('}{low:.4g}, {high:.4g}){among}"

    def contains(self, theta: float) -> bool:
        """Whether θ lies in the family's range."""
        return bool(np.isfinite(theta) and self.theta_range[0] <= theta < self.theta_range[1])

    def check(self, theta: float) -> None:
        if not self.contains(theta):
            allowed = self._interval(*self.theta_range)
            raise ValueError(f"The {self.name} copula needs theta in {allowed}, not {theta}.")

    def tau(self, theta: float) -> float:
        """Kendall's τ."""
        self.check(theta)
        if theta == self.theta_range[0]:  # exactly, so that `theta` accepts it back
            return float(self.tau_range[0])
        return 0.0 if theta == self.independence else float(self._tau(float(theta)))

    def theta(self, tau: float) -> float:
        """The θ that has Kendall's τ equal to `tau`."""
        low, high = self.tau_range
        if not low <= tau < high or (tau == low and np.isinf(self.theta_range[0])):
            raise ValueError(
                f"The {self.name} copula reaches only tau in {self._interval(low, high)}, "
                f"not {tau}."
            )
        if tau == low:
            return self.theta_range[0]
        return self.independence if tau == 0 else float(self._theta(float(tau)))

    def _theta(self, tau: float) -> float:
        low, high = self.theta_range
        far = np.clip(10 * np.sign(tau) / (1 - abs(tau)), low, np.nextafter(high, low))
        return brentq(lambda theta: self._tau(theta) - tau, self.independence, far, xtol=1e-300)

    def sample(self, n: int, theta: float, seed: int | np.random.Generator | None = None) -> Array:
        """Draw `n` points from the copula. Returns shape (n, risks)."""
        return np.exp(-np.column_stack(self.sample_hazards(n, theta, np.random.default_rng(seed))))


class Family(Copula):
    """A one-parameter Archimedean family. Methods take a scalar θ and arrays of probabilities.

    To add a family, subclass this with a `name`, a `theta_range`, the θ of `independence`, and the
    generator as `log_phi`. The rest is worked out numerically, unless closed forms override it.
    """

    #: Whether the identifying equation is linear in θ, and so has a solution for any ratio.
    linear = False

    @abstractmethod
    def log_phi(self, H: Array, theta: float) -> Array:
        """log φ(s) at s = exp(−H)."""

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        """The H at which log Φ(H) = u."""
        return self._table(theta).log_phi_inverse(u)

    def log_slope(self, H: Array, theta: float) -> Array:
        """a(H) = log Φ'(H)."""
        return self._table(theta).log_slope(H)

    def elasticity(self, H: Array, theta: Any) -> Array:
        """s R_θ(s) = −s φ''(s)/φ'(s) at s = exp(−H). Here θ may be an array."""
        slope, bend = self._in_log_hazard(H, theta)
        return 1 + (slope + bend / slope - 1) / H

    def _tau(self, theta: float) -> float:
        return 1 - tau_lacking(self.w(HAZARDS, theta))

    @np.errstate(all="ignore")
    def _in_log_hazard(self, H: Array, theta: Any) -> tuple[Array, Array]:
        """Two derivatives of log Φ, from five points."""
        a, b, c, d, e = (self.log_phi(H * np.exp(k * NUDGE), theta) for k in range(-2, 3))
        slope = (a - 8 * b + 8 * d - e) / (12 * NUDGE)
        return np.fmax(slope, 1e-12), (b - 2 * c + d) / NUDGE**2

    def w(self, H: Array, theta: float) -> Array:
        """Φ/(HΦ'). Kendall's function is s (1 + H w)."""
        return 1 / self._in_log_hazard(H, theta)[0]

    @lru_cache(maxsize=32)  # noqa: B019
    @np.errstate(all="ignore")
    def _table(self, theta: float) -> Table:
        return Table(self.log_phi(HAZARDS, theta), self.w(HAZARDS, theta))

    def __repr__(self) -> str:
        return f"crlib.family({self.name!r})"

    @cached_property
    def tau_search(self) -> tuple[float, float]:
        """Estimates stay inside these values of τ, short of the degenerate copulas."""
        low, high = self.tau_range
        return max(low + 1e-4 * np.isinf(self.theta_range[0]), -0.9), min(high - 1e-4, 0.95)

    @cached_property
    def search(self) -> tuple[float, float]:
        """The ends of `tau_search`, as values of θ."""
        return self.theta(self.tau_search[0]), self.theta(self.tau_search[1])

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

    def joint_hazard(self, H1: Array, H2: Array, theta: float) -> Array:
        """−log C(exp(−H1), exp(−H2))."""
        return self.joint_hazard_of([H1, H2], theta)

    @np.errstate(all="ignore")
    def joint_hazard_of(self, hazards: Iterable[Array], theta: float) -> Array:
        """The same for any number of risks."""
        total = reduce(log_add_exp, (self.log_phi(H, theta) for H in hazards))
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
            return radial_hazards(self, theta, rng.random((self.risks + 1, n)))
        s1, v = rng.random((2, n))
        H1 = -np.log(s1)
        if theta == self.independence:
            return H1, -np.log(v)
        return H1, self.conditional_hazard(H1, v, theta)
