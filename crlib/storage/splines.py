"""The hazards of formats 1 and 2: η = log(−log S) was a spline in log time, under one copula."""

from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline
from scipy.optimize import brentq

from crlib.copulas import Array, family
from crlib.copulas.free import integrated
from crlib.copulas.table import HAZARDS, STEP, spline, tau_lacking
from crlib.hazards.bins import Bins
from crlib.hazards.features import Factor
from crlib.hazards.layout import Layout
from crlib.hazards.model import Model
from crlib.hazards.paths import Paths
from crlib.storage.circuit import ONE, Circuit, Sum, between, roots_of

#: The bins reach this many times as far as the data. A covariate's errors get so many cosines.
BINS, REACH, COSINES = 80, 5, 12
#: So many made-up rows say where the bins go.
ROWS = 200
#: The knots of tables: of η, of its rise over a bin, and of a difference of logs.
ETAS = np.concatenate([[-60], np.arange(-14, -3, 0.4), np.arange(-3, 3.6, 0.06)])
RISES = np.append(np.geomspace(1e-5, 1e-2, 12, endpoint=False), np.geomspace(1e-2, 10, 70))
FAR = 1e6
GAPS = np.concatenate([[-FAR], np.sinh(np.linspace(-3, 3, 61)), [FAR]])


def splines(knots: list[float], x: Array) -> Array:
    """Natural cubic B-splines, (knot, x), which are linear beyond the outer knots."""
    unit, place = ((np.array(z) - knots[0]) / (knots[-1] - knots[0]) for z in (knots, x))
    padded, size = np.pad(unit, 3, mode="edge"), len(knots)
    mix, tied, free = np.eye(size + 2), [1, size], [0, *range(2, size), size + 1]
    curvature = BSpline(padded, mix, 3)([0.0, 1.0], 2)
    mix = mix[:, free] - mix[:, tied] @ np.linalg.solve(curvature[:, tied], curvature[:, free])
    curves, inside = BSpline(padded, mix, 3), place.clip(0, 1)
    return curves(inside).T + curves(inside, 1).T * (place - inside)


def as_format_2(stored: dict[str, Any]) -> dict[str, Any]:
    """A margin of format 1: η = level(z) + Σ controls + Σ slope_kl ramp_k(log t) B_l(z)."""
    knots, bases, functions = stored["time_knots"], list[Any](), list[Any]()
    for name, own in [(stored["covariate"], stored["covariate_knots"]), *stored["terms"]]:
        size = 1 if name is None else own if isinstance(own, int) else len(own)
        functions.append([[(len(bases), k)] if name else [] for k in range(size)])
        bases += [{"variable": name, "knots": own, "mixing": np.eye(size), "parts": []}] * bool(
            name
        )
    # The ramps increase, their slopes sum to one, and each is zero at the origin.
    nodes = np.linalg.solve(splines(knots, np.array(knots)).T, knots)
    ramps = np.diff(nodes)[:, None] * np.triu(np.ones((len(knots), len(knots))))[1:]
    ramps -= ramps @ splines(knots, np.array([stored["origin"]]))
    blocks = [
        {"features": sum(functions, []), "held": False, "times": [0, 1]},
        {"features": functions[0], "held": True, "times": [1, len(knots)]},
    ]
    return {"time": {"knots": knots, "mixing": ramps}, "bases": bases, "blocks": blocks}


class Margin:
    """One risk's η: functions of time, times a table of coefficients, times features."""

    def __init__(self, circuit: Circuit, stored: dict[str, Any]) -> None:
        self.circuit, self.time, self.knots = circuit, stored["time"], dict[str, Any]()
        features, places, self.offsets = list[Sum](), [], []
        for block in stored["blocks"]:
            times, count = range(*block["times"]), len(block["features"])
            places += [(time, len(features) + k) for time in times for k in range(count)]
            self.offsets += [not times] * count
            for each in block["features"]:
                factors = [self._factor(stored["bases"][b], k, block["held"]) for b, k in each]
                features.append(circuit.columns(*factors)[0] if factors else ONE)
        self.features, self.places = np.array(features), np.transpose(places)

    def _factor(self, basis: dict[str, Any], k: int, held: bool) -> Factor:
        """Function k of a covariate, or of a sum of `parts`."""
        name, knots, mixing = basis["variable"], basis["knots"], np.array(basis["mixing"])[[k]]
        self.knots[name] = knots
        if isinstance(knots, int):
            return Factor(name, np.arange(knots), mixing)
        x = between(knots)
        x = x if held else np.array([x[0] - 1e3 * np.ptp(x), *x, x[-1] + 1e3 * np.ptp(x)])
        if parts := [self.circuit.columns(self._factor(p, 0, False))[0] for p in basis["parts"]]:
            return self.circuit.factor(sum(parts, ONE * 0), x, mixing @ splines(knots, x))
        return Factor(name, x, mixing @ splines(knots, x))

    def slopes(self, log_time: Array, coefficients: Array) -> Array:
        """In the features, (..., time, feature), from coefficients (..., coefficient)."""
        curves = self.time["mixing"] @ splines(self.time["knots"], log_time)
        table = np.zeros((*coefficients.shape[:-1], len(curves) + 1, len(self.features)))
        table[..., self.places[0], self.places[1]] = coefficients
        return np.vstack([np.ones_like(log_time), curves]).T @ table

    def eta(self, log_time: Array, coefficients: Array, features: Array) -> Array:
        return (self.slopes(log_time, coefficients) + self.offsets) @ features


def spline_models(
    stored: list[dict[str, Any]], copula: str, parameters: Array, covariance: Array, last: float
) -> tuple[Model, Model]:
    """The latent and the observed hazards, for data that end at the time `last`."""
    circuit = Circuit()
    margins = [Margin(circuit, x) for x in stored]
    sizes = [x.places.shape[1] for x in margins]
    *estimates, dependence = np.split(parameters[np.isfinite(parameters)], np.cumsum(sizes))
    rows = _rows({name: knots for x in margins for name, knots in x.knots.items()})
    columns = circuit.features(np.ones(1)).columns(rows, Paths(np.ones(ROWS, bool), np.zeros(ROWS)))
    weights = [circuit.weights(x.features) for x in margins]
    bins, typical = _bins(margins, estimates, [x @ columns for x in weights], last)
    ends, etas, errors = np.log(bins.edges[1:]), [], []
    for j, (margin, root) in enumerate(zip(margins, roots_of(covariance, sizes))):
        eta = margin.eta(ends, estimates[j], margin.features)
        etas.append(_rising(circuit, eta, ends.searchsorted(np.median(margin.time["knots"]))))
        errors.append(_errors(margin.slopes(ends, root.T) @ weights[j], typical[j], columns[:, 0]))
    latent = circuit.model(bins, [_log_rises(circuit, x) for x in etas], errors, COSINES)
    # These formats gave incidence no band.
    unknown = [np.full((len(bins), 1, 1), np.nan)] * len(margins)
    observed = _observed(circuit, etas, _log_phi(copula, dependence))
    return latent, circuit.model(bins, observed, unknown, COSINES)


def _rows(covariates: dict[str, Any]) -> dict[str, Array]:
    """Spread as the knots or the levels are. The first lies in the middle."""
    shares = np.random.default_rng(0).random((len(covariates), ROWS))
    shares[:, 0] = 0.5
    return {
        name: np.floor(u * x) if isinstance(x, int) else np.quantile(x, u)
        for (name, x), u in zip(covariates.items(), shares)
    }


def _bins(
    margins: list[Margin], estimates: list[Array], rows: list[Array], last: float
) -> tuple[Bins, Array]:
    """With the first row's cumulative hazards at their ends. That row also gives the timing."""
    first = min(x.time["knots"][0] for x in margins)
    fine = np.linspace(first - 5, np.log(REACH * last), 1000)
    eta = np.array([x.eta(fine, *own) for x, *own in zip(margins, estimates, rows)]).clip(-30, 6)
    # Bins are short where any row's survival bends.
    bends = np.gradient(eta, axis=1).clip(0) * np.exp((eta - np.exp(eta)) / 2)
    bends = np.mean(bends**4, axis=(0, 2)) ** (1 / 4)
    length = np.cumsum(bends + 0.1 * bends.mean())
    log_time = np.interp(np.linspace(0, length[-1], 4 * BINS + 1)[1:], length, fine)
    H = np.exp([np.interp(log_time, fine, x) for x in eta[..., 0]])
    H = np.maximum.accumulate(H, axis=1) * (1 + 1e-6 * np.arange(4 * BINS))
    times, H = np.append(0, np.exp(log_time)), np.pad(H, [(0, 0), (1, 0)])
    positions = np.array([np.interp(x, x[::4], range(BINS + 1)) for x in H])
    # The timing was not read off failures, so it is as certain as if they were countless.
    steps = np.diff(H[:, ::4])
    failures = 1e12 * (steps / steps.sum(axis=0))
    bins = Bins(times[::4], steps.sum(axis=0), np.ones(BINS), failures, times, positions)
    return bins, H[:, 4::4]


def _errors(of_eta: Array, H: Array, at_row: Array) -> Array:
    """From η's, (any, bin, column), to the log hazards'. They are exact for the typical row."""
    found = (np.diff(of_eta * H[:, None], axis=1, prepend=0) / np.diff(H, prepend=0)[:, None]).T
    waves, weights = Layout(np.empty(0), BINS).waves[:COSINES], np.diff(H, prepend=0) / H
    smooth = np.linalg.pinv((waves * np.sqrt(weights)).T) * np.sqrt(weights)
    kept = waves.T @ smooth @ found
    kept[0] += np.tensordot(at_row, found - kept, 1)
    return kept.swapaxes(0, 1)


def _rising(circuit: Circuit, eta: Array, middle: int) -> list[Sum]:
    """Far from the data η could fall, so it was held level from the middle outwards."""
    found, positive = list(eta), np.array([0, FAR])
    for m in range(middle + 1, len(found)):
        found[m] = eta[m] + circuit.table(found[m - 1] - eta[m], positive, positive)
    for m in reversed(range(middle)):
        found[m] = eta[m] - circuit.table(eta[m] - found[m + 1], positive, positive)
    return found


def _log_rises(circuit: Circuit, logs: list[Sum]) -> list[Sum]:
    """The log of each bin's rise in something that starts at zero, from its `logs` at the ends."""
    shares = np.log(-np.expm1(-RISES))
    return [logs[0], *(b + circuit.table(b - a, RISES, shares) for a, b in pairwise(logs))]


def _observed(circuit: Circuit, etas: list[list[Sum]], log_phi: Array) -> list[list[Sum]]:
    """Φ of the overall hazard is the sum of the risks' Φ, whose rises share it among them."""

    def log_sums(logs: list[list[Sum]]) -> list[Sum]:
        def added(a: Sum, b: Sum) -> Sum:
            return a + circuit.table(b - a, GAPS, np.logaddexp(0, GAPS))

        return [reduce(added, each) for each in zip(*logs)]

    own = [[circuit.table(x, ETAS, log_phi) for x in eta] for eta in etas]
    overall = _log_rises(circuit, [circuit.table(x, log_phi, ETAS) for x in log_sums(own)])
    rises = [_log_rises(circuit, x) for x in own]
    common = np.array(overall) - np.array(log_sums(rises))
    return [list(common + x) for x in rises]


def _log_phi(copula: str, dependence: Array) -> Array:
    """At `ETAS`. A family stored its θ, and the free generator a shape and then τ."""
    if copula != "free":
        return np.maximum.accumulate(family(copula).log_phi(np.exp(ETAS), dependence[-1]))
    # The log of the elasticity −s φ''/φ' is the shape, plus the level that gives τ.
    s, shape = np.exp(-HAZARDS), dependence[:-1]
    polynomials = np.polynomial.legendre.legvander(2 * s - 1, len(shape) - 1).T[1:]
    relative = shape @ np.vstack([-np.log(1 - s + 1e-4), polynomials])

    def generator(level: float) -> tuple[Array, Array]:
        slopes = np.expm1(level + relative) * HAZARDS
        return integrated(cumulative_trapezoid(slopes, dx=STEP, initial=0))

    def excess(level: float) -> float:
        return 1 - tau_lacking(generator(level)[1]) - dependence[-1]

    middle = -np.median(relative[HAZARDS > 0.1])
    return spline(generator(brentq(excess, middle - 15, middle + 15))[0])(ETAS)
