"""The free generator's best mixture for a given τ, among those whose slope keeps one sign."""

import numpy as np
from scipy.optimize import nnls

from crlib.copulas import Array
from crlib.copulas.free import CLAYTON, tau_of
from crlib.sieve.equation import Equation

#: No coefficient is larger. Clayton's are 38 at the highest τ that is searched.
LARGEST = 100.0
#: The search ends when a step gains less than this share of the statistic.
LEAST_GAIN, MOST_STEPS = 1e-4, 50


def limits(tau: float, risks: int) -> Array:
    """Each coefficient lies between zero and this. With K risks, a' may not pass −1/(K − 1)."""
    return np.full(len(CLAYTON), LARGEST) if tau > 0 else -CLAYTON / (risks - 1)


def scaled(mixture: Array, tau: float, limit: Array) -> tuple[Array, Array] | None:
    """The multiple that has this τ, and τ's gradient there. None if the limits forbid it."""
    for _ in range(MOST_STEPS):
        now, gradient = tau_of(mixture)
        if abs(now - tau) < 1e-7:
            return mixture, gradient
        movable = mixture * ((abs(mixture) < abs(limit)) | (abs(now) > abs(tau)))
        if abs(rate := gradient @ movable) < 1e-6:
            return None
        # Newton's method for 1/(1 − τ), which is linear in Clayton's and in Gumbel's θ.
        change = np.clip((tau - now) * (1 - now) / (1 - tau) / rate, -0.9, 9)
        mixture = (mixture + change * movable).clip(np.minimum(limit, 0), np.maximum(limit, 0))
    return None


def best_mixture(equation: Equation, tau: float, risks: int, near: Array) -> Array:
    """By Gauss and Newton's method within the limits, from Clayton's mixture or one `near`."""
    limit, clayton = limits(tau, risks), CLAYTON * 2 * tau / (1 - tau)
    if abs(tau) < 1e-6:
        return clayton
    starts = (clayton, near) if tau * near.sum() > 0 else (clayton,)
    points = [(equation(x[0]), *x) for start in starts if (x := scaled(start, tau, limit))]
    if not points:  # at the lowest τ there is no other
        return clayton
    here, mixture, gradient = min(points, key=lambda x: x[0].anderson_rubin)
    size = len(limit)
    for _ in range(MOST_STEPS):
        # The unknowns are the shares of the limits, and what is left of them. Both are positive.
        slopes = here.root @ here.slopes
        heavy = 1e4 * np.linalg.norm(slopes * limit)
        level = gradient * heavy / np.linalg.norm(gradient * limit)
        rows = np.zeros((len(slopes) + 1 + size, 2 * size))
        rows[:-size, :size] = np.vstack([slopes, level]) * limit
        rows[-size:, :size] = rows[-size:, size:] = heavy * np.eye(size)
        target = np.concatenate([slopes @ mixture - here.value, [level @ mixture], [heavy] * size])
        step = nnls(rows, target, maxiter=1000)[0][:size].clip(0, 1) * limit - mixture
        enough = LEAST_GAIN * here.anderson_rubin + 1e-9
        promised = here.anderson_rubin - np.sum((here.value + slopes @ step) ** 2)
        for share in (1, 1 / 4, 1 / 16, 1 / 64) * (promised > enough).item():
            trial = scaled(mixture + share * step, tau, limit)
            if (
                trial
                and (there := equation(trial[0])).anderson_rubin < here.anderson_rubin - enough
            ):
                here, (mixture, gradient) = there, trial
                break
        else:
            break
    return mixture
