"""`fit`: one entry to the three estimators."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from crlib.api.kernel_fit import fit_kernel, fit_pooled
from crlib.api.options import Estimator, FitOptions, KernelOptions, PooledOptions, SieveOptions
from crlib.api.sieve_fit import fit_sieve
from crlib.api.smoothing import check_kernel_roles
from crlib.checking import arguments
from crlib.checking.columns import Table, find_column
from crlib.checking.levels import value_labels
from crlib.checking.roles import ARGUMENTS, ONE_RISK, Z1, Z2, ByRisk, Name, Names, Roles
from crlib.checking.table import check_table
from crlib.checking.validation import checked, showing, valid
from crlib.copulas import Family
from crlib.doubts import doubts
from crlib.errors import DataError
from crlib.results import BOUNDS, stamp, text
from crlib.sample import Sample
from crlib.threads import one_thread

NO_EXCLUSION = (
    "without an excluded covariate theta is not identified. Or assume the dependence with the "
    "option tau, or try several with tau_sensitivity (in a shell, crlib sensitivity). Cumulative "
    "incidence is the same at any tau."
)
#: The range of a covariate that changes is remembered at this many times.
RANGE_TIMES = 50
ESTIMATORS = {"sieve": fit_sieve, "kernel": fit_kernel, "pooled": fit_pooled}
OPTIONS = {"sieve": SieveOptions, "kernel": KernelOptions, "pooled": PooledOptions}


@showing(FitOptions)
def fit(
    table: Table,
    *,
    time: Name | None = "time",
    cause: Name | None = "cause",
    z1: Names = Z1,
    z2: Names = Z2,
    excluded: ByRisk = None,
    controls: Names = None,
    categorical: Names = None,
    entry: Name | None = None,
    weights: Name | None = None,
    sampling_weights: Name | None = None,
    cluster: Name | None = None,
    start: Name | None = None,
    end: Name | None = None,
    date_format: str | None = None,
    follow_up_end: Any = None,
    id: Name | None = None,
    by: Names = None,
    **options: Unpack[FitOptions],
) -> xr.Dataset:
    """Estimate the dependence between competing risks, and the latent hazards that it implies.

    Columns are given by name. Of them the kernel methods take only `time` or the dates, `cause`,
    one `z1` and one `z2`, and `controls`, and these covariates must be continuous.

    Parameters
    ----------
    table
        A pandas, polars or Arrow table, an xarray Dataset or a dict of columns.
    time
        The duration. Time spans are counted in days.
    cause
        0 for censored, and 1, 2, ... for the risks. Kernel methods take None if no row is censored.
    z1, z2
        The covariate that moves only risk 1, and the one that moves only risk 2. Either may be
        None or a list, and each may be continuous, discrete or categorical.
    excluded
        The long form, for any number of risks: ``{1: "z1", 2: ["z2", "z3"], 3: None}``. All pairs
        of risks share one τ.
    controls
        Covariates that may move every risk. Text columns are categorical.
    categorical
        Numeric columns to be read as categories.
    entry
        The time at which a subject came under observation, if that was after time zero.
    weights
        The number of identical subjects that a row stands for.
    sampling_weights
        A survey's weights, on any scale. Intervals and tests allow for them.
    cluster
        Labels of groups whose rows may depend on each other. Intervals and tests allow for that.
    start, end
        In place of `time`, the dates of each spell; `entry` may then be a date too. If they are
        plain numbers, such as years, `entry` is on their scale.
    date_format
        Such as "%d/%m/%Y". Dates in text need it only if they read two ways.
    follow_up_end
        The date on which follow-up ended. Spells with no `end`, or with a placeholder such as
        9999-12-31, are still running, and are censored then.
    id
        Rows that share it are one subject's episodes, each from `entry` to `time`, and any
        covariate may change between them. Without `entry`, an episode starts where the one before
        it ends. With `start` and `end`, a spell begins with its first episode.
    by
        A column whose values are groups, each with its own τ, or a list of columns whose
        combinations are. It becomes a categorical control. Curves and effects use each group's τ.
    copula
        By default "free": an Archimedean copula of no family, in which the risks depend on each
        other in one direction at all times. It has a `tau` and no `theta`. To name "clayton",
        "gumbel", "frank", "joe" or "amh", or a list of them, is to assume that family. The kernel
        methods and an assumed `tau` need one, and their default is "clayton".
    method
        "sieve", the paper's "kernel", or "pooled", which pools the kernel's equations.
    level
        The confidence level of intervals.

    Other Parameters
    ----------------
    tau : sieve
        Assume this Kendall's τ, and do not estimate it. No covariate need then be excluded.
    leak : sieve
        An assumed direct effect of an excluded covariate on the other risks' log cumulative
        hazards, per unit, such as ``{"z2": 0.2}``.
    form : sieve
        How controls act on the latent curves: in any "smooth" way, or as "proportional" hazards.
        It changes neither τ nor the effects.
    ties : sieve
        How times were rounded: "up", "down", to the "nearest" value, or not at all ("exact").
        In whole "periods", censored rows survive their last one. "auto" reads it from the times.
    diagnostics : sieve
        False skips the tests of the assumptions and the summary curves.
    progress : sieve
        Whether to show a bar. By default it is on from 500,000 rows.
    workers : sieve
        The number of cores to use, by default all. No result depends on it.
    bandwidth : kernel, pooled
        The window's half-width in the covariates' units, as in `kernel_survival`.
    kernel : kernel, pooled
        The window's shape: "epanechnikov", "biweight" or "triweight".
    bootstrap : kernel, pooled
        The number of resamples behind the interval.
    seed : kernel, pooled
        The seed of those resamples.
    at : kernel
        The covariates' values at which the equation is solved, by default their means.
    t : kernel
        The times at which it is solved, as in `kernel_survival`.
    trim : kernel
        The times whose solutions are averaged: those between two given times, or all (None).
        "auto" keeps those at which estimated survival is between 0.5 and 0.05, and "bootstrap"
        the stretch, a third of them, in which the resamples vary least.
    average : kernel
        Whether to average over the "grid" `t`, or over the "observed" failure times.

    Returns
    -------
    xarray.Dataset
        Kendall's `tau`, its interval `tau_ci`, and whether it is `identified`, for each copula.
        `summary` puts the fit in words, and the book's API reference defines every variable.
    """
    roles = Roles.of(**{name: value for name, value in locals().items() if name in ARGUMENTS})
    request = Request.of(table, roles, options)
    estimator = ESTIMATORS[request.settings["method"]]
    with one_thread():
        parts = estimator(request.sample, request.families, request.level, request.options)
    return request.answered(*parts)


@dataclass(frozen=True)
class Request:
    """The checked arguments of `fit`."""

    sample: Sample
    families: list[Family]
    level: float
    settings: dict[str, Any]
    #: The method's own.
    options: dict[str, Any]

    @classmethod
    def of(cls, table: Table, roles: Roles, given: Mapping[str, Any]) -> "Request":
        main = valid("", Estimator, given)
        copula, method, level = main["copula"], main["method"], main["level"]
        options = {name: value for name, value in given.items() if name not in main}
        if np.ndim(options.get("tau", 0)):
            raise ValueError("tau must be one number. For several, use tau_sensitivity.")
        options = checked(f"fit with method={method!r}", OPTIONS[method], options)
        if copula is None:
            copula = "free" if method == "sieve" and options["tau"] is None else "clayton"
        families = arguments.families(copula, len(roles.own))
        if method != "sieve":
            arguments.check_parametric(families, f"method={method!r}")
            check_kernel_roles(roles)
        elif options.get("tau") is not None:
            roles = _needing_no_exclusion(table, roles)
        elif not any(roles.own):
            raise ValueError(f"Give z1 or z2: {NO_EXCLUSION}")
        elif len(roles.unasked) == 2 and not any(find_column(table, x) for x in roles.unasked):
            raise DataError(f"There is no column 'z1'. Name one for z1 or z2: {NO_EXCLUSION}")
        sample = check_table(table, roles).sorted()
        if roles.cause and np.count_nonzero(events := sample.events()[1:]) < 2:
            raise DataError(
                f"Every failure in column {roles.cause!r} has cause {events.argmax() + 1}. "
                f"{ONE_RISK} Or check that it is 0 for censored, then 1, 2, ... for the risks."
            )
        attrs = getattr(table, "attrs", {})
        prepared = {name: attrs[name] for name in ("notes", "causes") if name in attrs}
        if notes := [*attrs.get("notes", ()), *sample.notes]:
            prepared["notes"] = list(dict.fromkeys(notes))
        prepared["value_labels"] = {k: [*value_labels(table, k).items()] for k in sample.levels}
        settings = prepared | _described(sample, roles) | {"method": method, "level": level}
        return cls(sample, families, level, settings, options)

    def answered(
        self, parts: list[xr.Dataset], shared: xr.Dataset, used: dict[str, Any]
    ) -> xr.Dataset:
        """The result, from an estimator's parts. Its doubts are given as warnings."""
        result = stamp(
            _joined(self.sample, self.families, parts, shared), "fit", self.settings | used
        )
        for category, message in doubts(result):
            warnings.warn(message, category, stacklevel=3)
        return result


def sieve_request(user: str, table: Table, given: dict[str, Any]) -> tuple[Request, dict[str, Any]]:
    """For a function that takes `fit`'s arguments. Also returns the options of the sieve."""
    if given.get("method", "sieve") != "sieve":
        raise ValueError(f"{user} needs method='sieve'.")
    options = dict(given)
    roles = Roles.of(**{name: options.pop(name) for name in ARGUMENTS if name in options})
    request = Request.of(table, roles, options)
    return request, request.options


def _needing_no_exclusion(table: Table, roles: Roles) -> Roles:
    """The default names z1 and z2 count only if the table has them and nothing else is named."""
    present = [name for name in roles.unasked if find_column(table, name)]
    if present and set(roles.covariates) - set(roles.unasked):
        raise DataError(
            f"The table has a column {present[0]!r}, but an assumed tau needs no excluded "
            "covariate. Name it with the option z1 or the option z2 if it moves only that risk, or "
            "among the controls, or set the options z1 and z2 to None."
        )
    absent = set(roles.unasked) - set(present)
    own = {risk: [x for x in names if x not in absent] for risk, names in roles.excluded.items()}
    if not (roles := replace(roles, excluded=own)).covariates:
        raise ValueError("Name some controls. With no covariates at all, use copula_graphic.")
    return roles


def _joined(
    sample: Sample, families: list[Family], parts: list[xr.Dataset], shared: xr.Dataset
) -> xr.Dataset:
    result = xr.concat(parts, "copula").merge(shared)
    return result.assign(events=("cause", sample.observed_events().astype(float))).assign_coords(
        copula=text(family.name for family in families),
        bound=text(BOUNDS),
        risk=list(sample.risks),
        cause=[0, *sample.risks],
    )


def _described(sample: Sample, roles: Roles) -> dict[str, Any]:
    """What a saved fit remembers of its table."""
    names = roles.described()
    observed = {name: [np.min(z), np.max(z)] for name, z in sample.episodes.covariates.items()}
    return {
        "rows": len(sample),
        "columns": names,
        "levels": sample.levels,
        "ranges": observed | {names["time"]: [0.0, sample.time[-1]]},
        "typical": sample.typical(),
        "time_unit": sample.unit,
        "monthly": sample.monthly,
        "follow_up": _follow_up(sample),
        **_clusters(sample),
        **_episodes(sample),
    }


def _follow_up(sample: Sample) -> dict[str, Any]:
    """For each group that a covariate marks: its value, and the last time that it is watched."""
    steady = (name for name in sample.covariates if name not in sample.changing)
    return {
        name: [(x, sample.time[sample.covariates[name] == x].max(initial=0)) for x in values]
        for name in steady
        if len(values := sample.few_values(name))
    }


def _episodes(sample: Sample) -> dict[str, Any]:
    if not sample.joined:
        return {}
    runs = {name: sample.steady_runs(name) for name in sample.changing}
    t = np.unique(np.quantile(sample.time, np.arange(RANGE_TIMES) / RANGE_TIMES))
    return {
        "rows": sample.joined[0],
        "empty_episodes": sample.joined[1],
        "subjects": len(sample),
        "changing": sample.changing,
        "later_ranges": {name: [t, *sample.later_ranges(name, t)] for name in sample.changing},
        "longest_unchanged": {
            name: np.max(stop - start) for name, (_, start, stop) in runs.items()
        },
    }


def _clusters(sample: Sample) -> dict[str, float]:
    """Their number, and the number of equal clusters that they are worth."""
    if sample.cluster is None:
        return {}
    sizes = np.bincount(sample.cluster, sample.counts)
    even = round(sizes.sum() ** 2 / (sizes @ sizes), 6)
    return {"clusters": int(np.count_nonzero(sizes)), "even_clusters": even}
