"""The hazards of format 3, which had today's bins and cosines but other columns."""

import json
from collections import Counter
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import PchipInterpolator

from crlib.copulas import Array
from crlib.hazards.bins import Bins
from crlib.hazards.features import Factor
from crlib.hazards.layout import Layout
from crlib.hazards.model import Model
from crlib.storage.circuit import ONE, Circuit, Sum, between, roots_of

INDEX = np.linspace(-3.5, 3.5, 71)
HERMITE = {1: INDEX, 2: (INDEX**2 - 1) / 2, 3: INDEX * (INDEX**2 - 3) / 6}
MOST_INDEX_TERMS = 20
#: The covariates that a term uses, and its columns as sums, (column) or (bin, column).
Term = tuple[set[str], Array]


def binned_model(margins: str, parameters: Array, covariance: Array, observed: bool) -> Model:
    stored, circuit = json.loads(margins), Circuit()
    bins = Bins(**{name: np.array(x) for name, x in stored["bins"].items()})
    terms, layouts, columns = _terms(circuit, stored["features"], bins, observed), [], []
    for excluded, cosines in zip(stored["excluded_from"], stored["cosines"]):
        own = [x for uses, x in terms if uses.isdisjoint(excluded)]
        if index := stored["features"]["index"]:
            # An index takes the excluded covariates at their means, which are zero.
            plain = _joined([x * uses.isdisjoint(excluded) for uses, x in terms])
            own.append(np.array([_cubic(circuit, np.array(index) @ x) for x in plain]))
        counts = np.repeat(cosines, [x.shape[-1] for x in own])
        layouts.append(Layout(np.minimum(counts, len(bins)), len(bins)))
        columns.append(np.broadcast_to(_joined(own), (len(bins), len(counts))))
    sizes, log_hazards, errors = list(map(len, layouts)), [], []
    changing = any(x["changes"] for x in stored["features"]["covariates"])
    limits = np.array([-30, 6 if changing else 2.5])  # of a bin's log hazard
    estimates = np.split(parameters, np.cumsum(sizes))
    for j, root in enumerate(roots_of(covariance, sizes)):
        sums = np.log(bins.hazard) * ONE + np.sum(layouts[j].table(estimates[j]) * columns[j], 1)
        leak = _leak(circuit, stored["leaks"], j + 1)
        log_hazards.append([circuit.table(x, limits, limits) + leak for x in sums])
        errors.append(circuit.weights(columns[j]).mT @ layouts[j].table(root.T).transpose(1, 2, 0))
    if observed:
        return _in_parts(circuit, bins, np.array(log_hazards), errors)
    return circuit.model(bins, log_hazards, errors, len(bins))


def _in_parts(circuit: Circuit, bins: Bins, log_hazards: Array, errors: list[Array]) -> Model:
    """Incidence followed the causes' shares within a bin. Today they are constant, so bins are cut.

    A further bin, like the last, is the one that never ends.
    """
    edges = np.append(bins.times, 2 * bins.edges[-1] - bins.edges[-2])
    whole = np.minimum(bins.edges.searchsorted(edges[:-1], "right"), len(bins)) - 1
    shares = np.maximum(np.diff(bins.position(edges)), 1e-12)
    failures = bins.failures[:, whole] * shares
    positions = np.tile(np.arange(len(edges)), (len(shares), 1))
    hazard = bins.hazard[whole] * shares.mean(axis=0)
    parts = Bins(edges, hazard, bins.trust[whole], failures, edges, positions)
    for j, own in enumerate(errors):
        # The parts' shares of their bin were read off the failures, and so have errors too.
        timing = np.zeros((len(parts), own.shape[1], len(parts)))
        rest = np.eye(len(parts)) - (whole == whole[:, None]) * shares[j]
        timing[:-1, 0, :-1] = (rest / np.sqrt(failures[j] + shares[j]))[:-1, :-1]
        errors[j] = np.dstack([own[whole], timing])
    return circuit.model(parts, log_hazards[:, whole] + np.log(shares) * ONE, errors, len(bins) + 2)


def _joined(blocks: list[Array]) -> Array:
    """(bin, column). Where nothing depends on the past, one bin stands for all."""
    bins = max(len(np.atleast_2d(x)) for x in blocks)
    return np.hstack([np.broadcast_to(x, (bins, x.shape[-1])) for x in blocks])


def _terms(circuit: Circuit, features: dict[str, Any], bins: Bins, observed: bool) -> list[Term]:
    """All but the cubic in the indices."""
    terms: list[Term] = [(set(), np.array([ONE]))]
    lines, pasts = {}, []
    for stored in features["covariates"]:
        name, (knots, values) = stored["name"], _covariate(stored)
        lines[name] = Factor(name, knots, values[: len(values) - stored["degree"]])
        line = circuit.columns(lines[name])
        terms.append(({name}, line))
        if stored["degree"]:
            terms.append(({name}, circuit.columns(Factor(name, knots, values[1:]))))
        if stored["changes"]:
            binary = len(stored["knots"]) == 2
            limits = lines[name](np.array(stored["knots"]) if binary else knots)
            past = _past(circuit, lines[name], line, limits, bins) if observed else line * 0
            pasts.append(({name}, past))
    products = [({a, b}, circuit.columns(lines[a], lines[b])) for a, b in features["products"]]
    return terms + pasts + products


def _covariate(stored: dict[str, Any]) -> tuple[Array, Array]:
    """The knots and the values of a line and its curves, or of a category's indicators."""
    if not (anchors := stored["knots"]):
        count = len(stored["levels"])
        return np.arange(count), stored["mixing"] @ np.vstack([np.ones(count), np.eye(count)])
    low, high = anchors[0], anchors[-1]
    x = np.array([2 * low - high, *between(anchors), 2 * high - low])
    score = PchipInterpolator(anchors, np.linspace(-1, 1, len(anchors)))(x.clip(low, high))
    raw = np.insert(legvander(score, stored["degree"]).T, 1, (2 * x - low - high) / (high - low), 0)
    return x, stored["mixing"] @ raw


def _past(circuit: Circuit, factor: Factor, line: Array, limits: Array, bins: Bins) -> Array:
    """The line summed up to each bin's start, from today's past, which ends at the episode's.

    In the bin of a change that takes the new value too far back. To hold the sum within what the
    line's `limits` allow undoes this for a switch that is thrown once.
    """
    own, found = circuit.columns(factor, kind="past"), [line * 0]
    ranges = np.column_stack([limits.min(axis=1), limits.max(axis=1)])
    for H in np.cumsum(bins.hazard)[:-1]:
        sums = zip(own + line * H, ranges * H)
        found.append(np.array([circuit.table(x, ends, ends) for x, ends in sums]))
    return np.array(found)


def _cubic(circuit: Circuit, indices: Array) -> list[Sum]:
    """Squares and cubes, then products of two indices and the rest, each if there was room."""
    powers = [Counter(x) for k in (2, 3) for x in combinations_with_replacement(indices, k)]
    mixed = [[x for x in powers if len(x) > 1 and x.total() == k] for k in (2, 3)]
    chosen = [x for x in powers if len(x) == 1]
    for group in mixed:
        if len(chosen + group) > MOST_INDEX_TERMS:
            break
        chosen += group
    factors = ([circuit.factor(x, INDEX, HERMITE[k]) for x, k in one.items()] for one in chosen)
    return [circuit.columns(*each)[0] for each in factors]


def _leak(circuit: Circuit, leaks: dict[str, Any], risk: int) -> Sum:
    found = ONE * 0
    for name, size in leaks["sizes"].items():
        if size and leaks["risk_of"][name] != risk:
            reach = np.array([-50, 50]) / abs(size)  # far beyond any hazard's limits
            factor = Factor(name, leaks["centres"][name] + reach, size * reach[None])
            found += circuit.columns(factor)[0]
    return found
