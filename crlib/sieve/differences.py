"""Is there one θ? Tests against a θ that varies with a control, or between pairs of risks."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.copulas.free import SHAPES
from crlib.hazards.observed import Observed
from crlib.hazards.parts import UNITS, Part
from crlib.sample import Sample
from crlib.sieve.equation import Equation, whitened, with_constant
from crlib.sieve.moments import INSTRUMENTS, Moments, exclusion_pairs
from crlib.sieve.specification import leak_directions, p_of, refitted

#: The controls' tests keep at most this many numbers, which is 150 columns in an ordinary fit.
MOST_NUMBERS = 15_000_000


class Factors:
    """What multiplies the moments to test each control: its line, or its levels' indicators."""

    def __init__(self, observed: Observed, wanted: bool) -> None:
        self.sample = sample = observed.sample
        pairs = len(exclusion_pairs(sample))
        size = pairs * INSTRUMENTS * (1 + len(SHAPES) + len(sample.risk_of)) * UNITS
        room = wanted * MOST_NUMBERS // max(size * max(len(sample.groups), 1), 1)
        #: Each tested control's places among the factors, of which the first is the constant.
        self.places: dict[str, range] = {}
        self.covariates, count = [], 1
        for x in observed.features.covariates:
            width = max(len(x.levels) - 1, 1)
            if x.name in sample.controls and x.name != sample.by and count + width <= room:
                self.places[x.name], count = range(count, count + width), count + width
                self.covariates.append(x)

    def __call__(self, part: Part) -> Iterator[Array]:
        """A control that changes is taken at its first value."""
        for x in self.covariates:
            yield from x(self.sample.covariates[x.name][part.subjects])[
                0, : len(self.places[x.name])
            ]


def scores(equation: Equation, x: Array, multiplied: Sequence[Moments]) -> tuple[Array, Array]:
    """θ's score with the rows `multiplied` by each factor, and each unit's part in it.

    Each is net of what the estimation of `x` does to it.
    """
    mixture, directions = equation.mixture(x)
    point, used = with_constant(mixture), slice(len(SHAPES))

    def parts(moments: Moments) -> tuple[Array, Array]:
        """The value beside the units' terms, and the slopes."""
        sums = moments.sums[:, used]
        both = np.concatenate([sums[..., None], moments.units[:, used]], axis=-1)
        slopes = np.einsum("pir,dpr->pid", sums[..., 1:], directions)
        return np.vstack(np.einsum("piru,pr->piu", both, point)), np.vstack(slopes)

    terms, slopes = parts(equation.moments)
    weights = np.linalg.lstsq(terms[:, 1:] @ terms[:, 1:].T, slopes, 1e-10)[0].T
    weights = np.linalg.pinv(weights @ slopes) @ weights
    found = np.array([weights[0] @ (a - b @ (weights @ terms)) for a, b in map(parts, multiplied)])
    return found[:, 0], found[:, 1:]


def constant_p(value: Array, units: Array) -> float:
    """From `scores`."""
    solution, _, rank, _ = np.linalg.lstsq(units @ units.T, value, 1e-9)
    return float(chdtrc(rank, value @ solution)) if rank else np.nan


def pair_tests(equation: Equation, sample: Sample, x: Array) -> dict[str, float]:
    """One θ against one for each pair of risks, and the exclusion if each pair has its own."""
    moments, (mixture, own) = equation.moments, equation.mixture(x)
    joined = [sorted([risk + 1, sample.risk_of[name]]) for risk, name in moments.pairs]
    which = np.unique(joined, axis=0, return_inverse=True)[1].ravel()
    apart = own[0] * (which == np.arange(1, which.max() + 1)[:, None])[..., None]
    if not len(apart):
        return {"pair_p": np.nan, "exclusion_p_any_pair": np.nan}
    directions = np.concatenate([own, apart, leak_directions(moments, sample, mixture.shape)])
    common, each = np.arange(len(own)), np.arange(len(own) + len(apart))
    on_shapes = whitened(moments, mixture, directions).explained
    any_pair = refitted(moments, mixture, directions, each).explained
    return {
        "pair_p": p_of(on_shapes(each) - on_shapes(common), len(apart)),
        "exclusion_p_any_pair": p_of(any_pair(slice(None)) - any_pair(each), len(moments.pairs)),
    }
