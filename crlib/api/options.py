"""Each option's type, range, default and help, declared once.

From these come the functions' signatures and checks, the command's flags and a sweep's keys. An
option with no help has no flag. Arrays are checked where their size is known.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field
from typing_extensions import TypedDict

from crlib.checking.validation import Number, Whole


def option(default: Any = ..., help: str | None = None, **bounds: Any) -> Any:
    return Field(default, description=help, **bounds)


PAPER_ROWS, PAPER_REPLICATIONS, PAPER_TAU = 100_000, 500, 0.2
#: Larger requests are slips, which would run for days or exhaust the memory.
MOST_ROWS, MOST_REPLICATIONS, MOST_DRAWS, MOST_RESULTS = 200_000_000, 1_000_000, 100_000, 10**9

Method = Literal["sieve", "kernel", "pooled"]
Kernel = Literal["epanechnikov", "biweight", "triweight"]
Rows = Annotated[Whole, option(PAPER_ROWS, "The number of rows.", ge=1, le=MOST_ROWS)]
Level = Annotated[Number, option(0.95, "The confidence level.", ge=0.5, lt=1)]
LaterLevel = Annotated[Number | None, option(None, "By default the fit's level.", gt=0, lt=1)]
Digits = Annotated[Whole, option(ge=1, le=15)]
Workers = Annotated[Whole | None, option(None, "The cores to use, by default all.", ge=1)]
Trim = Annotated[Any, option("auto", "Kernel: auto, bootstrap, none, or the times start,end.")]
Form = Annotated[
    Literal["smooth", "proportional"], option("smooth", "Sieve: how the controls act.")
]


class SieveOptions(TypedDict, total=False):
    form: Form
    leak: Annotated[Mapping[Any, Number] | None, option(None)]
    tau: Annotated[Number | None, option(None, "Sieve: assume it; then nothing need be excluded.")]
    ties: Annotated[
        Literal["auto", "exact", "up", "nearest", "down", "periods"],
        option("auto", "Sieve: how the times were rounded."),
    ]
    diagnostics: Annotated[bool, option(True)]
    progress: Annotated[bool | None, option(None)]
    workers: Workers


class Smoothing(TypedDict, total=False):
    bandwidth: Annotated[Any, option(None, "Kernel methods: in the covariates' units.")]
    kernel: Annotated[Kernel, option("epanechnikov", "For the kernel methods.")]


class PooledOptions(Smoothing, total=False):
    bootstrap: Annotated[Whole, option(200, "Kernel methods: the draws.", ge=0, le=MOST_DRAWS)]
    seed: Annotated[Whole, option(0, "Kernel methods: the bootstrap's seed.", ge=0)]


class KernelOptions(PooledOptions, total=False):
    at: Annotated[Any, option(None, "Kernel: the point of evaluation, z1,z2.")]
    t: Annotated[Any, option(None)]
    trim: Trim
    average: Annotated[Literal["grid", "observed"], option("grid", "Kernel: over which times.")]


class Estimator(TypedDict, total=False):
    copula: Annotated[Any, option(None)]
    method: Annotated[Method, option("sieve", "The estimator.")]
    level: Level


class FitOptions(Estimator, SieveOptions, KernelOptions):
    pass


class DesignOptions(TypedDict, total=False):
    """The defaults are the paper's design, `Design()`."""

    design: Annotated[str, option(help="paper, curved, or another design of the manual.")]
    rate: Any
    shape: Any
    beta: Annotated[Any, option(help="Each covariate's effect on its own risk.")]
    covariate_mean: Any
    covariate_sd: Any
    correlation: Annotated[Number, option(help="Between the covariates.", gt=-1, lt=1)]
    censoring: Annotated[Number | None, option(help="The share of censored rows.", ge=0, lt=1)]
    rounding: Annotated[Whole | None, option(help="Round times up to so many periods.", ge=0)]
    leak: Annotated[Number, option(help="The effect of z2 on risk 1.")]
    omitted: Number
    entry: Annotated[Number | None, option(help="The share who enter late.", ge=0, le=1)]
    risks: Annotated[Whole, option(help="The number of risks, up to six.", ge=2, le=6)]
    cluster: Annotated[Whole | None, option(help="The rows to a dependent cluster.", ge=0)]
    cluster_correlation: Annotated[Number, option(ge=0, lt=1)]
    sampling: Annotated[
        Number, option(help="The chance of being sampled, unless risk 1 is early.", gt=1e-3, le=1)
    ]


class PopulationOptions(DesignOptions, total=False):
    copula: Annotated[str, option("clayton", "A family, gaussian or mixture.")]
    tau: Annotated[Number | None, option(None, f"Kendall's tau; {PAPER_TAU} without --theta.")]
    theta: Annotated[Number | None, option(None, "The copula's parameter.")]


class SampleOptions(PopulationOptions, total=False):
    seed: Annotated[Whole | None, option(None, "By default a fresh one, which is printed.", ge=0)]
    replication: Annotated[Whole | None, option(None, ge=0)]
    latent: Annotated[bool, option(False)]


class StudyOptions(Smoothing, DesignOptions, total=False):
    copula: Annotated[Any, option("clayton")]
    tau: Annotated[Any, option(PAPER_TAU)]
    method: Annotated[Method, option("kernel")]
    trim: Trim
    t: Annotated[Any, option(None)]
    form: Form
    level: Level
    fit_copula: Annotated[str | None, option(None)]
    fit_leak: Annotated[Number, option(0.0)]
    curves: Annotated[bool, option(True)]
    effects: Annotated[bool, option(False)]
    seed: Annotated[Whole, option(0, ge=0)]


class StudySettings(StudyOptions, total=False):
    """All that determines a study's numbers, and so the keys of a sweep."""

    n: Annotated[Whole, option(PAPER_ROWS, ge=10, le=MOST_ROWS)]
    replications: Annotated[Whole, option(PAPER_REPLICATIONS, ge=1, le=MOST_REPLICATIONS)]


class SweepOptions(TypedDict, total=False):
    workers: Workers
    scheduler: Annotated[str | None, option(None, "The address of a Dask cluster to run on.")]
    timeout: Annotated[Number | None, option(None, "The seconds that a cell may take.", gt=0)]
    dry_run: Annotated[bool, option(False, "List the cells and run nothing.")]
    progress: Annotated[bool, option(True, "Show a progress bar.")]
