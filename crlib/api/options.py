"""The options of `fit` and of the designs, declared so that editors and `help` show them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import ArrayLike

Function = TypeVar("Function", bound=Callable[..., Any])


class FitOptions(TypedDict, total=False):
    form: Literal["smooth", "proportional"]
    leak: Mapping[Any, float] | None
    tau: float | None
    ties: Literal["auto", "exact", "up", "nearest", "down", "periods"]
    diagnostics: bool
    progress: bool | None
    workers: int | None
    bandwidth: ArrayLike | None
    kernel: Literal["epanechnikov", "biweight", "triweight"]
    bootstrap: int
    seed: int
    at: ArrayLike | None
    t: ArrayLike | None
    trim: tuple[float, float] | Literal["auto", "bootstrap"] | None
    average: Literal["grid", "observed"]


class DesignOptions(TypedDict, total=False):
    design: str
    rate: ArrayLike
    shape: ArrayLike
    beta: ArrayLike
    covariate_mean: ArrayLike
    covariate_sd: ArrayLike
    correlation: float
    censoring: float
    rounding: int
    leak: float
    omitted: float
    entry: float
    risks: int
    cluster: int
    cluster_correlation: float
    sampling: float


def showing(defaults: Mapping[str, Any]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature, with these defaults."""

    def decorate(function: Function) -> Function:
        signature, only = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *named, _ = signature.parameters.values()
        more = [inspect.Parameter(name, only, default=x) for name, x in defaults.items()]
        function.__signature__ = signature.replace(parameters=named + more)  # type: ignore[attr-defined]
        return function

    return decorate
