"""`monte_carlo`: replications in parallel, gathered as xarray."""

import warnings
from dataclasses import asdict, fields
from typing import Any, Unpack

import numpy as np
import xarray as xr
from joblib import Parallel, cpu_count, delayed
from tqdm import tqdm

from crlib.api.options import (
    MOST_RESULTS,
    PAPER_REPLICATIONS,
    PAPER_ROWS,
    StudyOptions,
    StudySettings,
    Workers,
)
from crlib.api.replication import QUARTILES, Study, Values
from crlib.api.simulation import design_of
from crlib.checking import arguments
from crlib.checking.validation import checked, showing, valid
from crlib.copulas import family, simulated
from crlib.errors import ConvergenceWarning
from crlib.kernel.window import CURVES
from crlib.results import BOUNDS, stamp, text
from crlib.simulation.designs import Design

STUDY_OPTIONS = checked("", StudySettings, {})
#: The options that only some methods have.
APPLIES = {
    "kernel": {"bandwidth", "kernel", "trim", "t"},
    "pooled": {"bandwidth", "kernel"},
    "sieve": {"form", "level", "curves"},
}


@showing(StudyOptions, **asdict(Design()))
def monte_carlo(
    n: int = PAPER_ROWS,
    replications: int = PAPER_REPLICATIONS,
    *,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[StudyOptions],
) -> xr.Dataset:
    """Simulate and estimate many times.

    A replication's data depend only on the seed and its number, so methods and bandwidths are
    compared on the same samples. An option that the method does not have gives a warning.

    Parameters
    ----------
    n
        The rows in each sample.
    replications
        The number of samples.
    copula, tau, **options
        The copula and the design, as in `simulate`. `copula` may be a list.
    seed
        With a replication's number, it determines that sample.
    method, bandwidth, kernel, trim, form, level
        As in `fit`, except that the default method is the paper's "kernel".
    t
        The kernel method's grid. By default 500 even steps up to the time that one typical subject
        in 200 would outlive under independence.
    fit_copula
        The family to fit, if not the one simulated. The sieve also takes "free".
    fit_leak
        For the sieve: the leak of z2 into risk 1 that the fit assumes.
    curves
        For the sieve: False saves the time that the latent curves take.
    effects
        For the sieve: True also keeps the effects and the incidence.
    workers
        The number of cores to use, by default all.
    progress
        Whether to show a bar.

    Returns
    -------
    xarray.Dataset
        Estimates run along (copula, replication), where `copula` is the one simulated. A name that
        ends in `_true` holds the truth.

        - `theta`, `tau_estimate`: the estimates.
        - `failed`: true if the replication gave no τ. If that is because θ lies outside the
          family, `theta` keeps it.
        - For "kernel", as in `fit`: `theta_untrimmed`, `unsolved_share`, and along t, `theta_t`,
          `pi`, `pi_z1`, `pi_z2` and `pi_z1z2`.
        - For "sieve", as in `fit`: the intervals, flags and tests of the dependence.
        - `added`: the number of terms that the sieve's search added.
        - `survival` (risk, quartile): a typical subject's latent survival, at the times when the
          truth equals each `quartile`.
        - `covered`: the share of bands that hold the truth, over 200 of the sample's subjects, all
          risks, and five quantiles of its times, from 5% to 90%.
        - `covered_rare`: that share where the true survival exceeds 97%.
        - `log_hazard_ratio`, `assuming_independence` (risk, term): as in `effects`. The truth is
          NaN unless the risk's hazards are proportional.
        - `incidence` (risk, quartile): a typical subject's, at the times when independent risks
          would leave each `quartile` at risk.
        - `incidence_difference`: what one more unit of the first excluded covariate adds to it.
    """
    given = checked("monte_carlo", StudySettings, {"n": n, "replications": replications, **options})
    study = check_study(given)
    for name in sorted(set().union(*APPLIES.values()) - APPLIES[study.method]):
        if not np.array_equal(given[name], STUDY_OPTIONS[name]):
            message = f"{name} does not apply to method={study.method!r}, and is ignored."
            warnings.warn(message, stacklevel=2)
    results = _replicated(study, valid("workers", Workers, workers) or cpu_count(), progress)
    return stamp(_gathered(study, results), "monte carlo", given | asdict(study.design))


def _replicated(study: Study, workers: int, progress: bool) -> list[list[Values]]:
    size = min(4 if study.method == "sieve" else 10, -(-study.replications // workers))
    batches = [range(study.replications)[i : i + size] for i in range(0, study.replications, size)]
    # Kernel replications are a few large array operations, which threads run side by side.
    backend = "threading" if study.method == "kernel" else "loky"
    parallel = Parallel(min(workers, len(batches)), backend, return_as="generator")
    results: list[list[Values]] = []
    with tqdm(total=study.replications, unit=" replications", disable=not progress) as bar:
        for batch in parallel(delayed(study.run)(numbers) for numbers in batches):
            results += batch
            bar.update(len(batch))
    return results


def check_study(given: dict[str, Any]) -> Study:
    """From checked `StudySettings`: see that they fit together, without running anything."""
    _check_method(given, design := design_of(given))
    risks, bandwidth, method = len(design.excluded), given["bandwidth"], given["method"]
    copulas = arguments.families(given["copula"], risks, simulated)
    fitted = tuple(family(given["fit_copula"] or each.name).for_risks(risks) for each in copulas)
    if method != "sieve":
        arguments.check_parametric(fitted, f"method={method!r}")
    t = arguments.even_grid(design.horizon()) if given["t"] is None else arguments.times(given["t"])
    trim = arguments.trim(given["trim"])
    if method == "kernel" and isinstance(trim, tuple) and not any((t >= trim[0]) & (t <= trim[1])):
        raise ValueError(f"trim={trim} keeps none of the grid, which ends at {t.max():.4g}.")
    kept = given["replications"] * len(copulas) * len(t) * (len(CURVES) + 1)
    if method == "kernel" and kept > MOST_RESULTS:
        raise ValueError(
            f"The curves would be {kept:,} numbers, and the limit is {MOST_RESULTS:,}. "
            "Use fewer replications, or fewer times t."
        )
    if bandwidth is not None:
        bandwidth = arguments.vector("bandwidth", bandwidth, 2, arguments.Positive)
    truths = tuple(zip(copulas, arguments.dependence(copulas, None, given["tau"])))
    found = {"truths": truths, "fitted": fitted, "design": design, "bandwidth": bandwidth}
    settings: dict[str, Any] = given | found | {"trim": trim, "t": t}
    return Study(**{field.name: settings[field.name] for field in fields(Study)})


def _check_method(given: dict[str, Any], design: Design) -> None:
    """Refuse what only the sieve can do."""
    beyond_kernels = {
        "one covariate": not all(design.excluded),
        "more than two risks": len(design.excluded) > 2,
        "clusters or sampling weights": design.cluster or design.sampling < 1,
        "controls": design.preset.noise,
        "delayed entry": design.delayed,
    }
    for feature, present in beyond_kernels.items():
        if present and given["method"] != "sieve":
            raise ValueError(
                f"The {design.design!r} design has {feature}, so it needs method='sieve'."
            )
    if given["fit_leak"] and (given["method"] != "sieve" or ("z2",) not in design.excluded):
        raise ValueError("fit_leak needs method='sieve' and a design with z2.")
    if given["effects"] and given["method"] != "sieve":
        raise ValueError("effects needs method='sieve'.")


def _gathered(study: Study, results: list[list[Values]]) -> xr.Dataset:
    flat = [values for by_family in zip(*results) for values in by_family]
    errors = [values.pop("error") for values in flat if "error" in values]
    result = xr.Dataset()
    for name, example in max(flat, key=len).items():
        dims, example = example if isinstance(example, tuple) else ((), example)
        absent = False if np.asarray(example).dtype == bool else np.nan
        each = (values.get(name, np.full(np.shape(example), absent)) for values in flat)
        stacked = np.array([x[1] if isinstance(x, tuple) else x for x in each])
        shape = len(study.truths), study.replications, *np.shape(example)
        result[name] = ("copula", "replication", *dims), stacked.reshape(shape)
    design, truths = study.design, xr.concat(map(study.true_values, study.populations), "copula")
    result.update({f"{name}_true": x for name, x in truths.items()})
    if failed := int(result["failed"].sum()):
        reason = f" The first error: {errors[0]}" if errors else ""
        message = f"{failed} of {len(flat)} fits failed; the variable `failed` marks them.{reason}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    coordinates = {
        "copula": text(member.name for member, _ in study.truths),
        "replication": np.arange(study.replications),
        "t": study.t,
        "bound": text(BOUNDS),
        "risk": np.arange(len(design.excluded)) + 1,
        "quartile": QUARTILES,
        "covariate": text(excluded := sum(design.excluded, ())),
        "control": text(name for name in design.typical_controls if name not in excluded),
        "group": text(design.preset.levels.get(design.preset.by or "", ())),
    }
    return result.assign_coords({k: v for k, v in coordinates.items() if k in result.dims})
