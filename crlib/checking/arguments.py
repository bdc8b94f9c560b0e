"""Checks on the arguments that several public functions share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from crlib.checking.validation import Number, valid
from crlib.copulas import Array, Copula, family
from crlib.errors import suggestion
from crlib.sample import Sample

LARGEST_LEAK, MOST_TAUS = 10, 101
Positive, Tau = Annotated[Number, Field(gt=0)], Annotated[Number, Field(gt=-1, lt=1)]


def vector(name: str, value: Any, size: int, kind: Any = Number) -> Array:
    """One number for all, or one each."""
    values = np.array(value, dtype=object)
    if values.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} must be one number or {size} numbers, not {value!r}.")
    return np.array([valid(name, kind, x) for x in np.broadcast_to(values, size)])


def times(t: Any, unit: str | None = None) -> Array:
    """Numbers, or time spans if the durations were in days."""
    spans = pd.api.types.infer_dtype(np.ravel(np.asarray(t))).startswith("timedelta")
    if spans and unit != "days":
        raise ValueError("t holds time spans, but the durations were plain numbers. Give numbers.")
    try:
        t = pd.to_timedelta(np.ravel(t)) / pd.Timedelta(days=1) if spans else t
        values = np.atleast_1d(np.asarray(t, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("t must be one or more finite times, none of them negative.")
    return values


def even_grid(end: float, points: int = 500) -> Array:
    return end * np.arange(1, points + 1) / points


def families(copula: Any, risks: int = 2, named: Callable[[str], Any] = family) -> list[Any]:
    names = list(copula) if isinstance(copula, list | tuple | np.ndarray) else [copula]
    found = [named(name).for_risks(risks) for name in names]
    if not found or len(set(names)) < len(names):
        raise ValueError(f"copula must name each family once, and at least one, not {copula!r}.")
    return found


def check_parametric(members: Sequence[Copula], user: str) -> None:
    if not all(member.parametric for member in members):
        raise ValueError(
            f"{user} needs a family with one parameter. Only method='sieve' estimates the free "
            "generator."
        )


def dependence(members: Sequence[Copula], theta: Any, tau: Any) -> list[float]:
    """Each family's θ, from θ or from τ (one value, or one for each family)."""
    if (theta is None) == (tau is None):
        raise ValueError("Give either theta or tau.")
    if theta is None:
        return [f.theta(x) for f, x in zip(members, vector("tau", tau, len(members)).tolist())]
    thetas = vector("theta", theta, len(members)).tolist()
    for member, value in zip(members, thetas):
        member.check(value)
    return thetas


def trim(value: Any) -> tuple[float, float] | str | None:
    if isinstance(value, str | None):
        return valid("trim", Literal["auto", "bootstrap"] | None, value)
    if np.shape(value) != (2,):
        raise ValueError(f"trim must be 'auto', 'bootstrap', None or two times, not {value!r}.")
    low, high = (np.inf if x == np.inf else valid("trim", Number, x) for x in value)
    if low >= high:
        raise ValueError(f"trim must run from an earlier to a later time, not {value!r}.")
    return low, high


def leak(value: Mapping[Any, Any] | None, sample: Sample) -> dict[str, float]:
    """Each excluded covariate's direct effect on the other risks."""
    excluded, found = list(sample.risk_of), {}
    for name, size in ((str(key), size) for key, size in (value or {}).items()):
        if name in sample.controls:
            raise ValueError(f"{name!r} in leak is a control, which moves both risks already.")
        if name not in excluded:
            raise ValueError(
                f"{name!r} in leak is not an excluded covariate. {suggestion(name, excluded)}"
            )
        if name in sample.levels:
            raise ValueError(
                f"A leak is per unit of a column, but {name!r} is categorical. Code it as numbers."
            )
        found[name] = valid(f"The leak of {name!r}", Number, size)
        if abs(found[name]) * np.std(sample.episodes.covariates[name]) > LARGEST_LEAK:
            raise ValueError(
                f"A leak of {size:g} per unit of {name!r} moves the log hazard by more than "
                f"{LARGEST_LEAK} for one standard deviation. Check the column's units."
            )
    return found


def assumed_taus(members: Sequence[Copula], values: Any, sample: Sample) -> Array:
    """In ascending order. Every family must reach each of them."""
    if not all(member.parametric for member in members):
        raise ValueError("One tau does not fix the free generator. Name a family, such as clayton.")
    if sample.by:
        raise ValueError("by estimates a tau for each group, and tau assumes one. Give only one.")
    if np.ndim(values) != 1 or not 0 < len(values) <= MOST_TAUS:
        raise ValueError(f"tau must be a list of 1 to {MOST_TAUS} numbers, not {values!r}.")
    found = np.unique([valid("tau", Tau, value) for value in values])
    for member in members:
        member.theta(found[0]), member.theta(found[-1])
    return found
