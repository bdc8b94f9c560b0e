"""Reads the model of a fit saved in format 1 or 2."""

import json
from typing import Any

import numpy as np
import xarray as xr

from crlib.copulas import family
from crlib.legacy.bases import Basis, splines
from crlib.legacy.free import FreeGenerator
from crlib.legacy.margin import Feature, Margin
from crlib.legacy.model import SplineModel


def stored_model(fit: xr.Dataset) -> SplineModel:
    """The model of one family's slice of a fit. That family's fit must not have failed."""
    read = _format_1 if fit.attrs["format_version"] == 1 else _format_2
    margins = [read(stored) for stored in json.loads(fit["margins"].item())]
    size = int(fit["parameters"].count())  # a smaller model is padded with NaN
    parameters, covariance = fit["parameters"].values[:size], fit["covariance"].values[:size, :size]
    name, shape = str(fit["copula"].item()), parameters[sum(m.size for m in margins) : -1]
    generator = FreeGenerator(shape, parameters[-1]) if name == "free" else family(name)
    return SplineModel(generator, margins, parameters, covariance)


def _knots(stored: int | list[float]) -> int | tuple[float, ...]:
    return stored if isinstance(stored, int) else tuple(stored)


def _basis(stored: dict[str, Any]) -> Basis:
    parts = tuple(map(_basis, stored["parts"]))
    return Basis(stored["variable"], _knots(stored["knots"]), np.array(stored["mixing"]), parts)


def _format_2(stored: dict[str, Any]) -> Margin:
    bases, blocks = [_basis(each) for each in stored["bases"]], []
    for block in stored["blocks"]:
        products = (tuple((bases[b], k) for b, k in each) for each in block["features"])
        blocks.append(([Feature(each, block["held"]) for each in products], range(*block["times"])))
    return Margin(tuple(stored["time"]["knots"]), np.array(stored["time"]["mixing"]), blocks)


def _unmixed(name: str | None, knots: int | list[float], held: bool) -> list[Feature]:
    """Format 1 has one coefficient for each knot or level of a covariate."""
    if name is None:
        return [Feature((), held)]
    size = knots if isinstance(knots, int) else len(knots)
    basis = Basis(name, _knots(knots), np.eye(size))
    return [Feature(((basis, k),), held) for k in range(size)]


def _format_1(stored: dict[str, Any]) -> Margin:
    """η = level(z) + Σ controls + Σ slope_kl ramp_k(log t) B_l(z).

    The ramps increase, their slopes sum to one, and each is zero at the log time `origin`.
    """
    knots, own = tuple(stored["time_knots"]), (stored["covariate"], stored["covariate_knots"])
    nodes = np.linalg.solve(splines(knots, np.array(knots)).T, knots)
    ramps = np.diff(nodes)[:, None] * np.triu(np.ones((len(knots), len(knots))))[1:]
    ramps -= ramps @ splines(knots, np.array([stored["origin"]]))
    levels = [x for name, at in (own, *stored["terms"]) for x in _unmixed(name, at, held=False)]
    slopes = _unmixed(*own, held=True)
    return Margin(knots, ramps, [(levels, range(1)), (slopes, range(1, len(knots)))])
