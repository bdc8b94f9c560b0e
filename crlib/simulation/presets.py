"""The named designs: marginals and covariates that replace the paper's."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from crlib.copulas import Array
from crlib.sample import Excluded
from crlib.simulation.marginals import Bathtub, LogLogistic, LogNormal, Marginal, Weibull

Marginals = tuple[Marginal, ...]
Controls = dict[str, Array]
ONLY_Z1 = (("z1",), ())


@dataclass(frozen=True)
class Preset:
    """What is None stays as in the paper's design."""

    #: The marginals, given the controls as keywords.
    marginals: Callable[..., Marginals] | None = None
    #: The excluded covariates, from two normal scores.
    covariates: Callable[[Array, Array], tuple[Array, Array]] | None = None
    #: A risk's first is one of `covariates`, and any others are among the `controls`.
    excluded: Excluded = (("z1",), ("z2",))
    #: The other covariates, from the same two scores and `noise` further ones.
    controls: Callable[..., Controls] = lambda score1, score2: {}
    noise: int = 0
    levels: dict[str, list[str]] = field(default_factory=dict)


def _standard(score1: Array, score2: Array) -> tuple[Array, Array]:
    return score1, score2


def _coin(score1: Array, score2: Array) -> tuple[Array, Array]:
    return 1.0 * (score1 > 0), 0 * score2


def _one_control(marginals: Callable[..., Marginals]) -> Preset:
    return Preset(marginals, _standard, controls=lambda score1, score2, x: {"x": x}, noise=1)


def _log_normal(x: Array, level: float = 0.3, slope: float = 0.5) -> Marginals:
    return (
        LogNormal(lambda z: level - slope * z - 0.7 * x, lambda z: 0.9),
        LogNormal(lambda z: 0.2 - 0.5 * z - 0.5 * x, lambda z: 1.1),
    )


def _eight_controls(score1: Array, score2: Array, shared: Array, *own: Array) -> Controls:
    """Correlated with each other, the odd ones with z1 and the even ones with z2."""
    return {
        f"x{k + 1}": 0.35 * (score1, score2)[k % 2] + 0.4 * shared + 0.85 * noise
        for k, noise in enumerate(own)
    }


def _eight_effects(**controls: Array) -> Marginals:
    weights = [[0.4, 0.3, -0.3, 0.2, 0.1, 0, 0, -0.2], [0.3, 0.3, 0.1, -0.2, 0, 0.3, -0.1, 0]]
    first, second = np.tensordot(weights, list(controls.values()), 1)
    return (
        LogLogistic(lambda z: 0.2 - 0.6 * z - first, 1.8),
        LogNormal(lambda z: 0.3 - 0.6 * z - second, lambda z: 1.0),
    )


def _by_region(region: Array) -> Marginals:
    location, spread, rate, shape = np.array(
        [
            [0.8, 0.3, -0.2, 0.1, -0.7],
            [0.7, 1.0, 1.2, 0.8, 1.0],
            [0.3, 0.6, 0.8, 0.4, 1.4],
            [1.0, 1.4, 0.8, 1.1, 1.3],
        ]
    )[:, region.astype(int)]
    return LogNormal(lambda z: location - 0.5 * z, lambda z: spread), Weibull(rate, shape, 0.6)


def _register_columns(vacancies: Array, distance: Array, *own: Array) -> Controls:
    places, reform, age, schooling = own
    return {
        "places": places,
        "reform": 1.0 * (reform > 0),
        "age": 20 + 40 * ndtr(age),
        "education": np.floor(3 * ndtr(0.3 * vacancies + 0.95 * schooling)),
    }


def _register(places: Array, reform: Array, age: Array, education: Array) -> Marginals:
    """Days to a job, to training, and to leaving the labour force."""
    decades = (age - 40) / 10
    job, training, out = np.array([[0, 0.3, 0.5], [0, 0.1, -0.2], [0, -0.2, -0.4]])[
        :, education.astype(int)
    ]
    return (
        Weibull(330**-0.9 * np.exp(0.2 * reform - 0.2 * decades + job), 0.9, 0.6),
        Weibull(
            420**-1.2 * np.exp(1.2 * reform + 0.4 * places - 0.1 * decades + training), 1.2, -0.5
        ),
        Weibull(480**-1.1 * np.exp(0.3 * reform + 0.3 * decades + out), 1.1, 0),
    )


PRESETS = {
    "paper": Preset(),
    "curved": Preset(
        lambda: (
            LogNormal(lambda z: 0.4 - z + 0.3 * z**2, lambda z: np.exp(0.25 * z)),
            LogLogistic(lambda z: -np.tanh(1.5 * z), 1.5),
        )
    ),
    "binary": Preset(None, _coin, ONLY_Z1),
    "skewed": Preset(
        lambda: (
            Bathtub(lambda z: 0.8 * np.log(z) - 1, 1.0),
            LogNormal(lambda z: 0.9 - 0.7 * np.sqrt(z), lambda z: 0.9 + 0 * z),
        ),
        lambda score1, score2: (np.exp(0.7 * score1), -np.log(ndtr(-score2))),
    ),
    "correlated": Preset(
        lambda: (LogLogistic(lambda z: 0.3 - 0.6 * z, 2.0), Weibull(0.6, 0.7, -0.6)),
        lambda score1, score2: (score1, 0.6 * score1 + 0.8 * score2),
    ),
    "bathtub": Preset(
        lambda: (
            Bathtub(lambda z: np.sin(2.5 * z) - 1, 0.6),
            LogNormal(lambda z: 0.6 - 0.25 * z, lambda z: 0.6 + 0.05 * z),
        ),
        lambda a, b: (2 * ndtr(a) - 1, np.floor(5 * ndtr(0.3 * a + 0.95 * b) ** 2)),
    ),
    "proportional": _one_control(
        lambda x: (
            Weibull(0.5 * np.exp(0.7 * x), 1.3, 0.6),
            Weibull(0.7 * np.exp(0.5 * x), 0.9, 0.6),
        )
    ),
    "accelerated": _one_control(_log_normal),
    "accelerated binary": Preset(
        lambda x: _log_normal(x, 0.7, 0.8), _coin, ONLY_Z1, lambda a, b, x: {"x": x}, noise=1
    ),
    "crossing": _one_control(
        lambda x: (
            Weibull(0.6 * np.exp(0.4 * x), 1.2 * np.exp(0.25 * x), 0.6),
            LogLogistic(lambda z: 0.2 - 0.5 * z - 0.3 * x, 1.6 * np.exp(-0.2 * x)),
        )
    ),
    "interactions": Preset(
        lambda x1, x2: (
            LogNormal(
                lambda z: 0.3 - (0.5 + 0.15 * x1) * z - 0.4 * x1 - 0.3 * x1 * x2, lambda z: 1
            ),
            Weibull(0.5 * np.exp(0.4 * x2 + 0.3 * x1 * x2 + 0.15 * x1**2), 1.2, 0.6 - 0.2 * x2),
        ),
        _standard,
        controls=lambda score1, score2, x1, x2: {"x1": x1, "x2": x2},
        noise=2,
    ),
    "eight controls": Preset(_eight_effects, _standard, controls=_eight_controls, noise=9),
    "categorical": Preset(
        _by_region,
        _standard,
        controls=lambda a, b, x: {"region": np.floor(5 * ndtr(0.3 * a + 0.95 * x) ** 1.3)},
        noise=1,
        levels={"region": ["centre", "east", "north", "south", "west"]},
    ),
    "two excluded": Preset(
        lambda w: (
            LogNormal(lambda z: 0.3 - 0.5 * z - 0.4 * w - 0.1 * z * w, lambda z: 0.9),
            Weibull(0.7, 1.1, 0),
        ),
        _standard,
        (("z1", "w"), ()),
        lambda score1, score2, w: {"w": 0.3 * score1 + 0.95 * w},
        noise=1,
    ),
    "register": Preset(
        _register,
        _standard,
        (("vacancies",), ("distance", "places"), ()),
        _register_columns,
        noise=4,
        levels={"education": ["basic", "secondary", "tertiary"]},
    ),
}
