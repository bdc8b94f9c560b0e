"""The named designs: marginals and covariates that replace the paper's."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from crlib.copulas import Array
from crlib.sample import Excluded
from crlib.simulation.marginals import (
    Marginal,
    bathtub,
    bent,
    log_logistic,
    log_normal,
    proportional,
    spiked,
    weibull,
)

Marginals = tuple[Marginal, ...]
Controls = dict[str, Array]
#: The times at which episodes start, from 0, and some covariates in each. Shape (episode, row).
Path = tuple[Array, Controls]
ONLY_Z1 = (("z1",), ())
REGIONS, YEARS, SEASONAL_YEARS = 12, 6, 3


@dataclass(frozen=True)
class Preset:
    """What is None stays as in the paper's design."""

    #: The marginals, given the controls as keywords.
    marginals: Callable[..., Marginals] | None = None
    #: The excluded covariates, from two normal scores.
    covariates: Callable[[Array, Array], tuple[Array, Array]] | None = lambda a, b: (a, b)
    #: A risk's first is one of `covariates`, and any others are among the `controls`.
    excluded: Excluded = (("z1",), ("z2",))
    #: The other covariates, from the same two scores and `noise` further ones.
    controls: Callable[..., Controls] = lambda score1, score2: {}
    noise: int = 0
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: The end of the study, at which all who are left are censored.
    end: float | None = None
    #: The share of recorded times that are rounded to a grid, and the grid's step.
    heaping: tuple[float, float] | None = None
    #: How covariates change, from their drawn values and one uniform number for each row.
    path: Callable[[Controls, Array], Path] | None = None
    #: A control with two levels. The risks are independent at the first.
    by: str | None = None
    #: How many of the last risks are independent of all others.
    independent: int = 0
    #: Times are rounded up to this many equal periods, unless the design's `rounding` is given.
    periods: int = 0
    #: The range of the uniform time at which everyone enters, and how long each is then followed.
    cohort: tuple[float, float, float] | None = None
    #: Whether the marginals hold given the copula's frailty, and not in the population.
    conditional: bool = False


def _coin(score1: Array, score2: Array) -> tuple[Array, Array]:
    return 1.0 * (score1 > 0), 0 * score2


def _controlled(marginals: Callable[..., Marginals], *names: str, binary: bool = False) -> Preset:
    """With standard normal controls, and if `binary` with a coin as the only excluded covariate."""
    plain = Preset(marginals, _coin, ONLY_Z1) if binary else Preset(marginals)
    return replace(plain, controls=lambda a, b, *own: dict(zip(names, own)), noise=len(names))


def _weibulls(x: Array | float = 0.0, beta: Array | float = 0.7) -> Marginals:
    return weibull(0.5 * np.exp(0.4 * x), 1.3, beta), weibull(0.6 * np.exp(0.3 * x), 0.9, 0.7)


def _own_threshold() -> Marginals:
    return bent(weibull(0.35, 1.3, 1), lambda z: 1.2 * (z > 0.3) + 0.2 * z), _weibulls()[1]


def _accelerated(x: Array, level: float = 0.3, slope: float = 0.5) -> Marginals:
    return (
        log_normal(lambda z: level - slope * z - 0.7 * x, lambda z: 0.9),
        log_normal(lambda z: 0.2 - 0.5 * z - 0.5 * x, lambda z: 1.1),
    )


def _proportional(x: Array) -> Marginals:
    return weibull(0.5 * np.exp(0.7 * x), 1.3, 0.6), weibull(0.7 * np.exp(0.5 * x), 0.9, 0.6)


def _crossing(x: Array) -> Marginals:
    return (
        weibull(0.6 * np.exp(0.4 * x), 1.2 * np.exp(0.25 * x), 0.6),
        log_logistic(lambda z: 0.2 - 0.5 * z - 0.3 * x, 1.6 * np.exp(-0.2 * x)),
    )


def _interactions(x1: Array, x2: Array) -> Marginals:
    return (
        log_normal(lambda z: 0.3 - (0.5 + 0.15 * x1) * z - 0.4 * x1 - 0.3 * x1 * x2, lambda z: 1),
        weibull(0.5 * np.exp(0.4 * x2 + 0.3 * x1 * x2 + 0.15 * x1**2), 1.2, 0.6 - 0.2 * x2),
    )


def _weak(x1: Array, x2: Array) -> Marginals:
    return (
        log_normal(lambda z: 0.2 + 0.25 * z - 0.5 * x1 - 0.3 * x2, lambda z: 0.9),
        log_normal(lambda z: 0.3 - 0.4 * x1 + 0.3 * x2, lambda z: 1.1),
    )


def _threshold(x: Array) -> Marginals:
    return weibull(0.75, 1.0, 0.5 + (x > 0)), weibull(0.65 * np.exp(0.4 * x), 1.2, 0.0)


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
        log_logistic(lambda z: 0.2 - 0.6 * z - first, 1.8),
        log_normal(lambda z: 0.3 - 0.6 * z - second, lambda z: 1.0),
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
    return log_normal(lambda z: location - 0.5 * z, lambda z: spread), weibull(rate, shape, 0.6)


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
        weibull(330**-0.9 * np.exp(0.2 * reform - 0.2 * decades + job), 0.9, 0.6),
        weibull(
            420**-1.2 * np.exp(1.2 * reform + 0.4 * places - 0.1 * decades + training), 1.2, -0.5
        ),
        weibull(480**-1.1 * np.exp(0.3 * reform + 0.3 * decades + out), 1.1, 0),
    )


def _benefits() -> Marginals:
    """Months to a job, for benefits that end in month z1, and to another exit."""
    return spiked(0.04, spike=8.5, after=2.5), weibull(18**-1.2, 1.2, 0.6)


def _sharp_bathtub(t: Array) -> Array:
    """The cumulative hazard of an early peak, a floor, and wear."""
    return -0.2 * np.expm1(-((t / 0.1) ** 2)) + 0.05 * t + (t / 3) ** 3


def _seasonal(rate: float, busiest: float) -> Marginal:
    """The baseline hazard is rate (1 + 0.8 cos(2π (t − busiest) / 12))."""

    def baseline(t: Array) -> Array:
        # A difference of two sines, as a product so that it keeps its digits near t = 0.
        wave = 12 / np.pi * np.sin(np.pi * t / 12) * np.cos(np.pi * (t - 2 * busiest) / 12)
        return rate * (t + 0.8 * wave)

    return proportional(baseline, 0.6)


def _age(score: Array) -> Array:
    return 35 + 27 * ndtr(score)


def _by_age(age: Array) -> Marginals:
    decades = (age - 50) / 10
    return (
        weibull(0.7 * np.exp(-0.3 * decades), 1.1, -0.8),
        weibull(0.5 * np.exp(0.3 * decades), 1.2, 0),
    )


def _region_and_year(score1: Array, score2: Array) -> Controls:
    """Both come from the first score, so that `correlation` cannot part them from the reform."""
    cells = REGIONS * YEARS
    region, year = np.divmod(np.minimum(np.floor(cells * ndtr(score1)), cells - 1), YEARS)
    return {"region": region, "year": year}


def _reformed(score1: Array, score2: Array) -> tuple[Array, Array]:
    cell = _region_and_year(score1, score2)
    return 1.0 * ((cell["region"] >= REGIONS / 2) & (cell["year"] >= YEARS / 2)), 0 * score2


def _by_region_and_year(region: Array, year: Array) -> Marginals:
    of_region = np.array(
        [
            [0.3, -0.2, 0.1, -0.4, 0.5, -0.1, 0.0, 0.4, -0.3, 0.2, -0.5, 0.0],
            [0.1, 0.3, -0.4, -0.2, 0.2, 0.0, -0.1, 0.4, 0.1, -0.3, -0.2, 0.1],
        ]
    )
    of_year = np.array([[-0.2, 0.0, 0.2, 0.1, -0.2, 0.1], [0.2, 0.1, -0.1, 0.0, 0.1, -0.3]])
    first, second = np.exp(of_region[:, region.astype(int)] + of_year[:, year.astype(int)])
    return weibull(0.5 * first, 1.1, 0.9), weibull(0.6 * second, 1.2, 0)


def _arriving(name: str, latest: float) -> Callable[[Controls, Array], Path]:
    """A reform on one date, for spells that began evenly over the `latest` time before it."""
    return lambda _, u: (np.outer([0, latest], u), {name: np.outer([0, 1], np.ones_like(u))})


def _reform(x: Array) -> Marginals:
    return weibull(0.3 * np.exp(0.4 * x), 1.1, 0.9), weibull(0.4 * np.exp(0.3 * x), 1.2, 0)


def _season(_: Controls, u: Array) -> Path:
    """Quarters of the calendar, for spells that begin on any day. Time is in years."""
    quarters = np.arange(4 * SEASONAL_YEARS + 1)[:, None]
    starts = np.maximum(quarters - 4 * u % 1, 0) / 4
    return starts, {"z1": np.array([-1.0, 0, 1, 0])[(quarters + (4 * u).astype(int)) % 4]}


def _drifting(drawn: Controls, u: Array) -> Path:
    """Every half unit of time, the control takes a step that leans on `z1`."""
    steps = np.arange(8)[:, None]
    return 0.5 * steps + 0 * u, {"x": drawn["x"] + steps * (0.8 * (u - 0.5) + 0.15 * drawn["z1"])}


PRESETS = {
    "paper": Preset(None, None),
    "curved": Preset(
        lambda: (
            log_normal(lambda z: 0.4 - z + 0.3 * z**2, lambda z: np.exp(0.25 * z)),
            log_logistic(lambda z: -np.tanh(1.5 * z), 1.5),
        ),
        covariates=None,
    ),
    "binary": Preset(None, _coin, ONLY_Z1),
    "skewed": Preset(
        lambda: (
            bathtub(lambda z: 0.8 * np.log(z) - 1, 1.0),
            log_normal(lambda z: 0.9 - 0.7 * np.sqrt(z), lambda z: 0.9 + 0 * z),
        ),
        lambda score1, score2: (np.exp(0.7 * score1), -np.log(ndtr(-score2))),
    ),
    "correlated": Preset(
        lambda: (log_logistic(lambda z: 0.3 - 0.6 * z, 2.0), weibull(0.6, 0.7, -0.6)),
        lambda score1, score2: (score1, 0.6 * score1 + 0.8 * score2),
    ),
    "bathtub": Preset(
        lambda: (
            bathtub(lambda z: np.sin(2.5 * z) - 1, 0.6),
            log_normal(lambda z: 0.6 - 0.25 * z, lambda z: 0.6 + 0.05 * z),
        ),
        lambda a, b: (2 * ndtr(a) - 1, np.floor(5 * ndtr(0.3 * a + 0.95 * b) ** 2)),
    ),
    "proportional": _controlled(_proportional, "x"),
    "accelerated": _controlled(_accelerated, "x"),
    "accelerated binary": _controlled(lambda x: _accelerated(x, 0.7, 0.8), "x", binary=True),
    "crossing": _controlled(_crossing, "x"),
    "interactions": _controlled(_interactions, "x1", "x2"),
    "eight controls": Preset(_eight_effects, controls=_eight_controls, noise=9),
    "categorical": Preset(
        _by_region,
        controls=lambda a, b, x: {"region": np.floor(5 * ndtr(0.3 * a + 0.95 * x) ** 1.3)},
        noise=1,
        levels={"region": ["centre", "east", "north", "south", "west"]},
    ),
    "two excluded": Preset(
        lambda w: (
            log_normal(lambda z: 0.3 - 0.5 * z - 0.4 * w - 0.1 * z * w, lambda z: 0.9),
            weibull(0.7, 1.1, 0),
        ),
        excluded=(("z1", "w"), ()),
        controls=lambda score1, score2, w: {"w": 0.3 * score1 + 0.95 * w},
        noise=1,
    ),
    "register": Preset(
        _register,
        excluded=(("vacancies",), ("distance", "places"), ()),
        controls=_register_columns,
        noise=4,
        levels={"education": ["basic", "secondary", "tertiary"]},
    ),
    "benefit spike": Preset(_benefits, lambda a, b: (6 + 6.0 * (a > 0), 0 * b), ONLY_Z1, end=30.0),
    "moving spike": Preset(_benefits, lambda a, b: (4 + 12 * ndtr(a), b), end=30.0),
    "cut-off": Preset(
        _by_age, lambda a, b: (1.0 * (_age(a) >= 50), 0 * b), ONLY_Z1, lambda a, b: {"age": _age(a)}
    ),
    "regions": Preset(
        _by_region_and_year,
        _reformed,
        ONLY_Z1,
        _region_and_year,
        levels={
            "region": [f"r{k + 1:02}" for k in range(REGIONS)],
            "year": [f"y{k + 1}" for k in range(YEARS)],
        },
    ),
    "threshold": _controlled(_threshold, "x", binary=True),
    "known threshold": Preset(
        lambda x, above: (weibull(0.75 * np.exp(above), 1.0, 0.5), _threshold(x)[1]),
        _coin,
        (("z1", "above"), ()),
        lambda a, b, x: {"above": _coin(a, b)[0] * (x > 0), "x": x},
        noise=1,
    ),
    "weak": _controlled(_weak, "x1", "x2", binary=True),
    "sharp bathtub": Preset(lambda: (proportional(_sharp_bathtub, 0.6), weibull(0.3, 1.1, 0.6))),
    "seasonal": Preset(lambda: (_seasonal(0.04, busiest=3), _seasonal(0.03, busiest=7))),
    "heaped": Preset(
        lambda: (weibull(20**-1.3, 1.3, 0.6), log_normal(lambda z: 3 - 0.5 * z, lambda z: 0.9)),
        heaping=(0.4, 3.0),
    ),
    "reform": replace(_controlled(_reform, "x", binary=True), path=_arriving("z1", 2)),
    "season": Preset(
        lambda: (weibull(0.9, 1.1, 1.2), weibull(1.0, 1.2, 0)),
        _coin,
        ONLY_Z1,
        end=SEASONAL_YEARS,
        path=_season,
    ),
    "two groups": Preset(
        lambda group: _accelerated(0.5 * group),
        controls=lambda a, b, x: {"group": 1.0 * (x > 0)},
        noise=1,
        levels={"group": ["a", "b"]},
        by="group",
    ),
    "independent third": Preset(
        lambda: (weibull(0.5, 1.3, 0.6), weibull(0.7, 0.9, 0.6), weibull(0.4, 1.1, 0)),
        excluded=(("z1",), ("z2",), ()),
        independent=1,
    ),
    "standard": Preset(_weibulls),
    "own threshold": Preset(_own_threshold),
    "control threshold": _controlled(lambda x: _weibulls(x, np.where(x < 0.2, 0.3, 1.1)), "x"),
    "three periods": Preset(
        lambda: (weibull(0.24, 0.8, 0.7), weibull(0.18, 1.5, 0.7)), end=3.0, periods=3
    ),
    "short follow-up": Preset(_weibulls, end=0.47),
    "age": Preset(
        lambda: (weibull(86.0**-8, 8, 0.7), weibull(90.0**-6, 6, 0.7)),
        end=95.0,
        cohort=(65.0, 80.0, 15.0),
    ),
    "frailty scale": Preset(_weibulls, end=20.0, conditional=True),
    "unequal pairs": Preset(
        lambda: (*_weibulls(), weibull(0.4, 1.1, 0.7)),
        excluded=(("z1",), ("z2",), ("z3",)),
        independent=1,
    ),
}
PRESETS["changing control"] = replace(PRESETS["proportional"], path=_drifting)
PRESETS["register episodes"] = replace(PRESETS["register"], path=_arriving("reform", 240))
