"""`summary` and `export`: any result in words, and its tables for a paper."""

from pathlib import Path
from typing import Any

import xarray as xr

from crlib.api.effects import effects_of
from crlib.api.options import Digits
from crlib.checking.validation import valid
from crlib.errors import DataError, check_choice
from crlib.files import write_atomically
from crlib.reporting import curves, fits, leaks, plain, ratios, studies
from crlib.reporting.tables import Report, as_csv, as_html, as_latex, as_markdown, as_text
from crlib.results import one_copula, settings_of
from crlib.storage import opened

SUFFIXES = {".tex": "latex", ".md": "markdown", ".csv": "csv"}
DIGITS = 3
#: A fit's summary lists at most this many effects.
MOST_EFFECTS = 40


class Summary(str):
    """Text that a notebook shows with real tables."""

    markup: str

    def _repr_html_(self) -> str:
        return self.markup

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def summary(fit: xr.Dataset | str | Path, *, brief: bool = False) -> str:
    """Any result of crlib, or the path of a saved one, in words and tables.

    A fit's summary begins with what the data say about τ. Then come the hazard ratios, the checks
    that failed, those that passed, and how the table was read. The result is a string, which a
    notebook shows with HTML tables.

    Parameters
    ----------
    fit
        The result. Of several copulas, the summary speaks in full of the free generator, or else of
        the first; choose another with ``fit.sel(copula=...)``.
    brief
        Give only a fit's τ and its warnings.
    """
    result = opened(fit)
    report = _report(result, None, DIGITS)
    if result.attrs["kind"] == "fit" and brief:
        report = report._replace(details=[])
    elif result.attrs["kind"] == "fit":
        report = _with_effects(report, one_copula(result), None, DIGITS, MOST_EFFECTS)
    found = Summary(as_text(report))
    found.markup = as_html(report)
    return found


def _report(result: xr.Dataset, copula: str | None, digits: int) -> Report:
    kind = result.attrs["kind"]
    if kind in ("monte carlo", "sweep"):
        known = {"tau_estimate", "tau_true", "failed"} <= set(result)
        return studies.of_study(result, digits) if known else studies.of_sweep(result)
    if kind == "sample":
        return studies.of_sample(result)
    if kind == "tau sensitivity":
        return ratios.of_tau_sensitivity(one_copula(result, copula) if copula else result, digits)
    one = one_copula(result, copula)
    if kind == "fit":
        return fits.of_fit(result, one, digits)
    if kind == "leak sensitivity":
        return leaks.of_leaks(one)
    if kind == "effects":
        verdict = f"Hazard ratios of the latent risks. {curves.resting_on(one)}"
        return Report(verdict, [ratios.effects_table(one, digits)], curves.inherited(result))
    return curves.of_curves(result if kind == "copula-graphic" else one, digits)


def _with_effects(
    report: Report, one: xr.Dataset, reference: Any, digits: int, most: int | None = None
) -> Report:
    """A kernel fit has none, so its counts go beneath its table of τ."""
    if "latent_model" in one:
        table = ratios.effects_table(one_copula(effects_of(one, reference)), digits, most)
        return report._replace(tables=[*report.tables, table])
    sizes = ratios.counts(settings_of(one), one["events"].values)
    return report._replace(tables=[x._replace(beneath=sizes) for x in report.tables])


def export(
    fit: xr.Dataset | str | Path,
    path: str | Path | None = None,
    *,
    format: str | None = None,
    copula: str | None = None,
    reference: dict[Any, Any] | None = None,
    digits: int = DIGITS,
) -> str:
    """The verdict on τ and the table of hazard ratios, ready to paste, with any warnings.

    Each hazard ratio has its interval, the standard error of its log and its p-value, and Cox's
    figure beside it. Subjects and events stand beneath. A covariate whose unit is very small or
    very large is shown per power of ten, which its label gives.

    Parameters
    ----------
    fit
        A fit, the result of `effects` or `tau_sensitivity`, or the path of a saved one. Kernel fits
        have no effects.
    path
        A file to write as well, whose name ends in .tex, .md or .csv.
    format
        "latex", "markdown" or "csv". By default the path's, or else Markdown. The CSV has one row
        for each estimate, per unit, and is not rounded to `digits`.
    copula
        The one whose effects are shown, by default the free generator or else the first.
    reference
        For a fit, the reference levels, as in `effects`.
    digits
        The number of decimals.
    """
    result = opened(fit)
    if (kind := result.attrs.get("kind")) not in ("fit", "effects", "tau sensitivity"):
        raise DataError("export needs the result of crlib.fit, effects or tau_sensitivity.")
    if reference and kind != "fit":
        raise ValueError("Only a fit takes reference levels. Or reorder the categories.")
    suffix = Path(path).suffix.lower() if path else ".md"
    if not format and suffix not in SUFFIXES:
        raise ValueError(f"A table's file name must end in {', '.join(SUFFIXES)}, not {suffix!r}.")
    check_choice("format", format := format or SUFFIXES[suffix], SUFFIXES.values())
    if path and SUFFIXES.get(suffix, format) != format:
        raise ValueError(f"The name {str(path)!r} does not fit format={format!r}. Change one.")
    digits, one = valid("digits", Digits, digits), one_copula(result, copula)
    if format == "csv" and kind == "tau sensitivity":
        found = as_csv(plain.along_tau(one if copula else result))
    elif format == "csv":
        found = as_csv(plain.estimates(result, one, reference))
    else:
        report = _report(result, copula, digits)._replace(details=[])
        report = _with_effects(report, one, reference, digits) if kind == "fit" else report
        found = as_latex(report) if format == "latex" else as_markdown(report)
    if path:
        write_atomically(path, lambda partial: partial.write_text(found, encoding="utf-8"))
    return found
