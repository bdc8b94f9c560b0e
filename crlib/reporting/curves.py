"""Reports of results that run along time: predictions, contrasts and the model-free curves."""

import numpy as np
import xarray as xr

from crlib.doubts import UNINFORMATIVE
from crlib.reporting.tables import Report, Table, intervals, percent, tidy
from crlib.results import each_copula, risk_name, settings_of

MOST_TIMES, MOST_ROWS = 4, 6
ABOUT = {
    "prediction": "Latent survival, as if a risk acted alone, and cumulative incidence",
    "contrast": "Differences, after less before, in latent survival, restricted mean time and "
    "cumulative incidence",
    "copula-graphic": "Latent survival under an assumed copula",
    "kernel curves": "Kernel estimates of overall survival, pi, and its derivatives",
    "true curves": "The design's overall survival, pi, its derivatives, and latent survival",
}


def inherited(result: xr.Dataset) -> list[str]:
    """The warnings of the fit that a result came from. An old result has only its flags."""
    settings = settings_of(result)
    if "warnings" in settings or "identified" not in result:
        return settings.get("warnings", [])
    estimated, found = settings["fit"].get("assumed_tau") is None, []
    for one in each_copula(result):
        name = f"{one['copula'].item()} copula"
        found += [f"{name}: {UNINFORMATIVE}."] * (estimated and not one["identified"])
        found += [f"{name}: the fit did not converge."] * (not one["converged"])
    return found


def resting_on(one: xr.Dataset) -> str:
    """What one copula's curves or effects take τ to be."""
    fit, name = settings_of(one)["fit"], f"the {one['copula'].item()} copula"
    if (tau := fit.get("assumed_tau")) is not None:
        return f"They rest on {name} with tau = {tau:zg}, which is assumed, not estimated."
    doubt = "" if one.get("identified", True) else ", and tau is not identified"
    return f"They rest on {name}{doubt}."


def of_curves(result: xr.Dataset, digits: int) -> Report:
    """At a few times, for the first few rows."""
    settings, about = settings_of(result), ABOUT[result.attrs["kind"]]
    fit, shown, beneath = settings.get("fit", {}), result, []
    if (count := result.sizes.get("t", 1)) > MOST_TIMES:
        shown = shown.isel(t=np.arange(1, MOST_TIMES + 1) * count // MOST_TIMES - 1)
        beneath.append(
            f"These are {MOST_TIMES} of {count:,} times; choose others with .sel(t=...)."
        )
    if (count := result.sizes.get("obs", 1)) > MOST_ROWS:
        shown = shown.isel(obs=slice(MOST_ROWS))
        beneath.append(f"These are the first {MOST_ROWS} of {count:,} rows.")
    names = [str(k) for k, x in shown.items() if "t" in x.coords and "bound" not in x.dims]
    names = [x for x in names if x not in ("converged", "identified", "effective_size")]
    rows = tidy(shown, *sorted(names, key=lambda x: -shown[x].ndim))
    rows["obs"] = rows.get("label", rows.get("obs"))
    keys = ["obs", "point", "risk"] if fit else ["copula", "point", "risk"]
    rows = rows.sort_values("obs", kind="stable", key=lambda x: x.factorize()[0], ignore_index=True)
    cells = rows.filter(keys).dropna(axis=1, how="all").astype(str)
    if "risk" in cells:
        cells["risk"] = [risk_name(fit, risk) for risk in rows["risk"]]
    beyond = rows.get("extrapolated", np.zeros(len(rows), bool))
    cells["t"] = [f"{t:.4g}{'*' * bool(x)}" for t, x in zip(rows["t"], beyond)]
    beneath += ["* Beyond the times or the covariates of the data."] * bool(beyond.any())
    for name in (x for x in names if x != "extrapolated"):
        cells[name.removesuffix("_difference")] = intervals(rows, name, digits)
    if held := settings.get("held"):
        values = (
            f"{k} = {x if isinstance(x, str) else format(x, 'z.6g')}" for k, x in held.items()
        )
        beneath.append(f"Held fixed: {', '.join(values)}.")
    caption = f"With {percent(settings['level'])} pointwise bands." if fit else ""
    verdict = f"{about}. {resting_on(result) if fit else ''}".strip()
    return Report(verdict, [Table(caption, cells, " ".join(beneath))], inherited(result))
