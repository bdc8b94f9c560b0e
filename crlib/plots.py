"""Figures of results. Each function takes one, or a saved one's path, and returns a figure.

Where a figure shows one `copula`, that is by default the free generator, or else the first.
"""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from crlib.api.effects import effects_of
from crlib.copulas import family
from crlib.errors import DataError, check_choice
from crlib.reporting.ratios import COX, LOG_RATIO, estimated_effects, in_readable_units
from crlib.reporting.studies import label, study_runs
from crlib.reporting.tables import percent
from crlib.results import each_copula, one_copula, risk_name, settings_of
from crlib.sieve.confidence import critical_value
from crlib.storage import opened

Result = xr.Dataset | str | Path
#: Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
MOST_PAIRS, MOST_EFFECTS = 6, 12
#: In inches. The labels of a wider figure cannot be read on a phone.
WIDTH = 6.5
DIAGNOSED = "a sieve fit with its diagnostics"


def use_style() -> None:
    """Give every later figure the book's look."""
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 130,
            "figure.figsize": (WIDTH, 3.2),
            "font.size": 11.5,
            "legend.fontsize": 10.5,
            "legend.columnspacing": 1.2,
            "legend.frameon": False,
        }
    )


def literal(label: object) -> str:
    """A user's label, with dollar signs kept from starting maths."""
    return str(label).replace("$", r"\$")


def _holding(result: Result, variables: str, needed: str) -> xr.Dataset:
    """The result, if it has any of the `variables`."""
    result = opened(result)
    if not set(variables.split()) & set(result):
        raise DataError(f"This plot needs {needed}.")
    return result


def _panels(
    count: int, across: int | None = None, height: float = 2.8
) -> tuple[Figure, list[Axes]]:
    across = min(across or count, count)
    rows = -(-count // across)
    figure = plt.figure(
        figsize=(WIDTH * max(across / 2, 1), 0.5 + height * rows), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, across, k + 1) for k in range(count)]


def _band(panel: Axes, x: Any, ends: xr.DataArray, colour: str, label: str = "") -> None:
    low, high = ends.transpose("bound", ...).values
    panel.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, label=label)


def _legend(figure: Figure | SubFigure, ncols: int = 4, title: str | None = None) -> Any:
    """The first panel's, beneath them all."""
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=ncols, title=title, frameon=False)
    return figure


def _risk(settings: dict[str, Any], risk: Any) -> str:
    return f"risk {literal(risk_name(settings, int(risk)))}"


def _draw_profile(fit: xr.Dataset, panel: Axes) -> None:
    cut = critical_value(fit.attrs["level"])
    for one, colour, dashes in zip(each_copula(fit), cycle(COLOURS), cycle(DASHES)):
        height, name = one["profile_statistic"].values, one["copula"].item()
        in_view = np.convolve(height < 2 * cut, np.ones(3), "same") > 0  # and their neighbours
        panel.plot(one["profile_tau"].where(in_view), height, c=colour, ls=dashes, label=name)
    panel.axhline(cut, color="0.5", lw=0.8, label=f"{percent(fit.attrs['level'])} cut-off")
    panel.set(xlabel="Kendall's τ", ylabel="test statistic", ylim=(-0.1 * cut, 2 * cut))
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_twins(fit: xr.Dataset, panels: Sequence[Axes]) -> None:
    """Bins are drawn equally wide, or the few late failures would fill most of the picture."""
    settings, edges = settings_of(fit), np.append(fit["bin_start"], fit["bin_end"][-1])
    bins = np.arange(len(edges) - 1)
    for k, panel in enumerate(panels):
        pair, sides = fit.isel(pair=k), np.arange(len(edges)).repeat(2)[1:-1]
        band = pair["twin_observed_ci"].isel(bin=bins.repeat(2))
        _band(panel, sides, band, "0.4", f"{percent(settings['level'])} band")
        panel.plot(bins + 0.5, pair["twin_observed"], "o", ms=3, color="black", label="observed")
        panel.axhline(0, color="0.4", lw=0.8, label="independence")
        for one, colour, dashes in zip(each_copula(pair), cycle(COLOURS), cycle(DASHES)):
            name = one["copula"].item()
            panel.plot(bins + 0.5, one["twin_predicted"], color=colour, ls=dashes, label=name)
        last = np.flatnonzero(pair["twin_observed"].notnull()).max(initial=0) + 1
        ticks = np.unique(np.linspace(0, last, 4).round().astype(int))
        name, values = (literal(pair[x].item()) for x in ("pair_covariate", "pair_values"))
        panel.set(
            xticks=ticks,
            xticklabels=[f"{float(f'{x:.3g}'):g}" for x in edges[ticks]],
            xlabel=literal(f"{settings['columns']['time']}, spaced by bins"),
            ylabel=f"log hazard ratio,\n{values}",
        )
        title = f"Effect of {name}\non the observed hazard\nof {_risk(settings, pair['pair_risk'])}"
        panel.set_title(title, size=10.5)


def _draw_curves(one: xr.Dataset, panels: Sequence[Axes], latent: bool) -> None:
    fitted, observed, rival, quantity = (
        ("mean_survival", "kaplan_meier", "Kaplan–Meier", "mean latent survival")
        if latent
        else ("fitted_incidence", "aalen_johansen", "Aalen–Johansen", "cumulative incidence")
    )
    settings, t = settings_of(one), one["t"]
    for risk, panel in zip(one["risk"].values, panels):
        own, name = one.sel(risk=risk), one["copula"].item()
        panel.plot(t, own[fitted], color=COLOURS[0], label=f"fitted, {name}")
        if latent:
            _band(
                panel, t, own["mean_survival_ci"], COLOURS[0], f"{percent(settings['level'])} band"
            )
        panel.plot(t, own[observed], "--", color=COLOURS[1], label=rival)
        panel.set(xlabel=literal(settings["columns"]["time"]), ylabel=quantity)
        panel.set(title=_risk(settings, risk), ylim=(0, 1.02 if latent else None))
    panels[0].legend(frameon=False)


def profile(fit: Result) -> Figure:
    """The test of each τ, for each family. The interval is where a curve is below the cut-off."""
    fit = _holding(fit, "profile_statistic", "a sieve fit that estimates tau")
    figure, (panel,) = _panels(1)
    _draw_profile(fit, panel)
    return figure


def twin(fit: Result, covariate: str | None = None) -> Figure:
    """The evidence for τ: what an excluded covariate does to the *other* risk's observed hazard.

    The log hazard ratio of a high against a low value is drawn over time, with its band. It would
    be zero under independence, and each fitted copula predicts a curve of its own. Bins in which
    one of the two values has hardly any failures are left out. By default the first six pairs of a
    covariate and a risk are shown.
    """
    fit = _holding(fit, "twin_observed", f"{DIAGNOSED}. Refit an older one")
    if covariate is not None:
        check_choice("excluded covariate", covariate, fit["pair_covariate"].values)
        fit = fit.isel(pair=(fit["pair_covariate"] == covariate).values)
    figure, panels = _panels(min(fit.sizes["pair"], MOST_PAIRS), 2, 3.1)
    _draw_twins(fit, panels)
    return _legend(figure)


def kendall(fit: Result) -> Figure:
    """Each family's Kendall function, less that of independence.

    The free generator's has its range across τ's interval, which is no confidence band. Levels of
    overall survival that the data never reach are hatched.
    """
    fit = _holding(fit, "kendall", "a sieve fit. Refit an older one")
    figure, (panel,), s = *_panels(1), fit["s"]
    independent, styles = s * (1 - np.log(s)), zip(cycle(COLOURS), cycle(DASHES))
    for one in each_copula(fit):
        name, curve = one["copula"].item(), one["kendall"] - independent
        if family(name).parametric:
            colour, dashes = next(styles)
            panel.plot(s, curve, color=colour, ls=dashes, lw=1.2, label=name)
        else:
            panel.plot(s, curve, color="black", lw=2, label=name)
            _band(panel, s, one["kendall_ci"] - independent, "0.2", "across τ's interval")
    ends = fit["pi_range"].transpose(..., "bound").values.reshape(-1, 2)
    low, high = np.nanmedian(ends, axis=0)
    for span, words in (((0, low), "not observed"), ((high, 1), "")):
        panel.axvspan(*span, fill=False, hatch="///", color="0.75", lw=0, label=words)
    panel.axhline(0, color="0.5", lw=0.8)
    panel.set(xlabel="overall survival s", ylabel="K(s) less K(s) under independence", xlim=(0, 1))
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def marginals(fit: Result, copula: str | None = None) -> Figure:
    """Latent survival with its band, beside Kaplan–Meier."""
    one = one_copula(_holding(fit, "kaplan_meier", DIAGNOSED), copula)
    figure, panels = _panels(one.sizes["risk"])
    _draw_curves(one, panels, latent=True)
    return figure


def incidence(fit: Result, copula: str | None = None) -> Figure:
    """Fitted cumulative incidence beside Aalen–Johansen."""
    one = one_copula(_holding(fit, "aalen_johansen", DIAGNOSED), copula)
    figure, panels = _panels(one.sizes["risk"])
    _draw_curves(one, panels, latent=False)
    return figure


def overview(fit: Result, copula: str | None = None) -> Figure:
    """`profile`, `twin`, `marginals` and `incidence` on one page."""
    fit = _holding(fit, "kaplan_meier", DIAGNOSED)
    one, count = (
        one_copula(fit, copula),
        2 + ("twin_observed" in fit) + ("profile_statistic" in fit),
    )
    figure = plt.figure(figsize=(8, 3.15 * count), layout="constrained")
    rows: list[SubFigure] = list(figure.subfigures(count, 1, squeeze=False)[:, 0])
    if "profile_statistic" in fit:
        _draw_profile(fit, rows[0].add_subplot())
    if "twin_observed" in fit:
        _draw_twins(fit, list(rows[-3].subplots(1, min(fit.sizes["pair"], 3), squeeze=False)[0]))
        _legend(rows[-3])
    for row, latent in zip(rows[-2:], (True, False)):
        _draw_curves(one, list(row.subplots(1, fit.sizes["risk"], squeeze=False)[0]), latent)
    return figure


def curves(result: Result, copula: str | None = None, labels: Sequence[str] = ()) -> Figure:
    """Cumulative incidence and latent survival with their bands, from `predict` or `contrast`.

    A prediction has a curve for each of its first six rows. The legend takes their `labels`, by
    default the table's index. Curves are faint where they go beyond the fit's data.
    """
    needed = "the result of crlib.predict or crlib.contrast"
    result = _holding(result, "extrapolated", needed)
    one, settings = one_copula(result, copula), settings_of(result)
    if one.sizes.get("t", 1) < 2:
        raise DataError("A curve needs several times. Leave out t, or give more values.")
    groups = [
        one.isel(obs=k, missing_dims="ignore") for k in range(min(one.sizes.get("obs", 1), 6))
    ]
    suffix = "_difference" * (result.attrs["kind"] == "contrast")
    own = [x["label"].item() if "label" in x else f"row {k}" for k, x in enumerate(groups)]
    names = [*labels, *(["after less before"] if suffix else own)[len(labels) :]]
    quantities = {"incidence": "cumulative incidence", "survival": "latent survival"}
    cases = [(x, risk) for x in quantities if x + suffix in one for risk in np.ravel(one["risk"])]
    figure, panels = _panels(len(cases), max(one["risk"].size, 2))
    for (name, risk), panel in zip(cases, panels):
        for group, words, colour, dashes in zip(groups, names, COLOURS, DASHES):
            group = group.sel(risk=risk) if "risk" in group.dims else group
            t, curve = group["t"], group[name + suffix]
            within = curve.where(~group["extrapolated"])
            # A legend skips a label that begins with an underscore.
            panel.plot(t, within, c=colour, ls=dashes, label=f" {literal(words)}")
            panel.plot(t, curve, c=colour, ls=dashes, alpha=0.35)
            if f"{name}{suffix}_ci" in group:
                _band(panel, t, group[f"{name}{suffix}_ci"], colour)
        if suffix:
            panel.axhline(0, color="0.4", lw=0.8)
        panel.set(title=_risk(settings["fit"], risk), ylim=None if suffix else (0, None))
        panel.set_xlabel(literal(settings["fit"]["columns"]["time"]))
        panel.set_ylabel("difference in\n" * bool(suffix) + quantities[name])
    shown = f"; {len(groups)} of {one.sizes['obs']:,} rows" if one.sizes.get("obs", 0) > 6 else ""
    title = f"{percent(settings['level'])} bands; {_assumption(one, settings['fit'])}{shown}"
    return _legend(figure, title=title, ncols=3)


def _assumption(one: xr.Dataset, settings: dict[str, Any]) -> str:
    name = f"{one['copula'].item()} copula"
    if (tau := settings.get("assumed_tau")) is not None:
        return f"{name}, τ = {tau:g} assumed"
    return name if one.get("identified", True) else f"{name}, τ not identified"


def effects(result: Result, copula: str | None = None) -> Figure:
    """A forest plot of a fit, or of what `crlib.effects` gave."""
    result = _holding(result, f"latent_model {COX}", "a sieve fit, or the result of crlib.effects")
    one = one_copula(effects_of(result) if "latent_model" in result else result, copula)
    settings = settings_of(one)["fit"]
    rows = in_readable_units(estimated_effects(one, COX), settings, 3)
    places, terms = rows["label"].factorize()
    figure, panels = _panels(rows["risk"].nunique(), height=1.1 + 0.45 * len(terms))
    figure.set_figwidth(WIDTH * max(len(panels) / 3, 1))
    kinds = {LOG_RATIO: (-0.15, "o", _assumption(one, settings)), COX: (0.15, "s", "Cox (τ = 0)")}
    for (risk, own), panel in zip(rows.assign(place=places).groupby("risk"), panels):
        for (name, (shift, marker, words)), colour in zip(kinds.items(), COLOURS):
            y = own["place"] + shift
            panel.hlines(y, own[f"{name}_lower"], own[f"{name}_upper"], color=colour)
            panel.plot(own[name], y, marker, ms=4, color=colour, label=words)
        panel.axvline(0, color="0.5", lw=0.8)
        panel.set(xlabel="log hazard ratio", title=_risk(settings, risk).replace(": ", ":\n"))
        panel.set(ylim=(len(terms) - 0.5, -0.5), yticks=[])
    panels[0].set_yticks(range(len(terms)), [literal(x).replace(" (", "\n(") for x in terms])
    return _legend(figure)


def leak_sensitivity(result: Result, copula: str | None = None) -> Figure:
    """τ with its interval against each covariate's leak."""
    chosen = _leaks(result, copula)
    figure, panels = _panels(chosen.sizes["covariate"])
    for name, panel in zip(chosen["covariate"].values, panels):
        one = chosen.sel(covariate=name).dropna("leak", subset=["tau"])
        one, leaks = one.where(one["converged"]), one["leak"]
        panel.plot(leaks, one["tau"], "o-", ms=3, color=COLOURS[0], label="estimate")
        _band(panel, leaks, one["tau_ci"], COLOURS[0], f"{percent(chosen.attrs['level'])} interval")
        panel.axhline(0, color="0.3", ls=":", label="independence")
        panel.set(xlabel=f"leak per unit of {literal(name)}", ylabel="Kendall's τ")
        panel.set_title(f"{one['copula'].item()} copula")
    return _legend(figure)


def bounds(result: Result, copula: str | None = None) -> Figure:
    """Latent survival over all the leaks of `leak_sensitivity`, inside Peterson's bounds."""
    one, over = _leaks(result, copula), ["covariate", "leak"]
    (figure, panels), settings = _panels(one.sizes["risk"]), settings_of(one)
    for risk, panel in zip(one["risk"].values, panels):
        own, t = one["mean_survival"].sel(risk=risk).where(one["converged"]), one["t"]
        _band(panel, t, one["peterson_bounds"].sel(risk=risk), "0.4", "no assumption")
        panel.fill_between(t, own.min(over), own.max(over), fc=COLOURS[5], label="any leak tried")
        panel.plot(t, own.sel(leak=0).isel(covariate=0), color="black", label="no leak")
        panel.set(xlabel=literal(settings["columns"]["time"]), ylabel="mean latent survival")
        panel.set(title=_risk(settings, risk), ylim=(0, 1.02))
    return _legend(figure)


def _leaks(result: Result, copula: str | None) -> xr.Dataset:
    one = one_copula(_holding(result, "tau_union", "the result of crlib.leak_sensitivity"), copula)
    if "covariate" in one.dims:
        return one
    return one.expand_dims("covariate").assign(peterson_bounds=one["peterson_bounds"].variable)


def tau_sensitivity(result: Result, copula: str | None = None) -> Figure:
    """Each effect with its interval against the assumed τ, and where that first holds zero.

    The first twelve are shown, for the first family. Choose others by ``result.sel(term=[...])``.
    """
    one = one_copula(_holding(result, "tipping_tau", "the result of crlib.tau_sensitivity"), copula)
    settings, rows = settings_of(one), estimated_effects(one, "tipping_tau")
    shown = list(rows.groupby(["risk", "label"], sort=False))[:MOST_EFFECTS]
    figure, panels = _panels(len(shown), 2, 2.4)
    for ((risk, term), effect), panel in zip(shown, panels):
        taus, tipping = effect["assumed_tau"], effect["tipping_tau"].iloc[0]
        panel.plot(taus, effect[LOG_RATIO], "o-", ms=3, color=COLOURS[0], label="estimate")
        ends = xr.DataArray(effect.filter(like=f"{LOG_RATIO}_").values, dims=("tau", "bound"))
        _band(panel, taus, ends, COLOURS[0], f"{percent(settings['level'])} interval")
        panel.axhline(0, color="0.4", lw=0.8)
        panel.plot(tipping, 0, "D", color=COLOURS[1], label="interval first holds zero")
        words = "never holds zero" if np.isnan(tipping) else f"holds zero at τ = {tipping:z.2f}"
        panel.set(xlabel=f"assumed τ ({one['copula'].item()})", ylabel="log hazard ratio")
        panel.set_title(f"{literal(term)} on {_risk(settings, risk)}\n{words}", size=10.5)
    return _legend(figure)


def estimates(study: Result) -> Figure:
    """The estimates of a `monte_carlo` study, or of a sweep of such studies.

    One study gives histograms, and those far out are counted in the title. A sweep gives each
    cell's median τ and the range of its middle 90%. The grid's first key runs down the axis, its
    second has colours, and any others have panels. Choose their order by ``study.transpose``.
    """
    study = _holding(study, "tau_estimate", "the result of crlib.monte_carlo, or a sweep of them")
    if set(study["tau_estimate"].dims) - {"copula", "replication"}:
        return _sweep(study)
    figure, panels = _panels(study.sizes.get("copula", 1))
    for one, panel in zip(each_copula(study), panels):
        values, truth, symbol = one["tau_estimate"].values, float(one["tau_true"]), "τ"
        fitted = settings_of(study).get("fit_copula")
        if study.attrs["kind"] != "sweep" and fitted in (None, one["copula"].item()):
            values, truth, symbol = one["theta"].values, float(one["theta_true"]), "θ"
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.25, 0.75]) if finite.size else (truth, truth)
        shown = finite[np.abs(finite - (low + high) / 2) <= 4 * (high - low)]
        panel.hist(shown, bins=30, color=COLOURS[0])
        panel.axvline(truth, color=COLOURS[1], ls="--", label=f"true {symbol}")
        left_out = f"{len(finite) - len(shown)} off the scale, {len(values) - len(finite)} failed"
        title = f"{one['copula'].item()}: {left_out}"
        panel.set(xlabel=f"estimate of {symbol}", ylabel="replications", title=title)
    panels[0].legend(frameon=False)
    return figure


def _sweep(study: xr.Dataset) -> Figure:
    keys, runs = study_runs(study)
    runs = runs[runs["ran"]]
    spread = runs.groupby([*keys, "tau_true"], sort=False)["tau_estimate"].describe(
        [0.05, 0.5, 0.95]
    )
    rows = spread.reset_index()
    # A key tells nothing if those before it determine it, as a case does its copula.
    distinct = [len(rows[keys[: k + 1]].drop_duplicates()) for k in range(len(keys))]
    first, *others = [x for x, new in zip(keys, np.diff(distinct, prepend=0)) if new]

    def named(keys: list[str]) -> pd.Series:
        return rows.apply(
            lambda x: literal(", ".join(f"{k} = {label(x[k])}" for k in keys)), axis=1
        )

    place, ticks = rows[first].factorize()
    rows["colour"], colours = named(others[:1]).factorize()
    rows["y"] = place + 0.7 * ((rows["colour"] + 0.5) / len(colours) - 0.5)
    parts, half = rows.groupby(named(others[1:]), sort=False), 0.5 / len(colours)
    figure, panels = _panels(len(parts), 2, 1.2 + len(ticks) * (0.15 + 0.08 * len(colours)))
    for (title, part), panel in zip(parts, panels):
        panel.vlines(
            part["tau_true"], part["y"] - half, part["y"] + half, "0.3", lw=1, label="true τ"
        )
        for k, (words, colour, marker) in enumerate(zip(colours, cycle(COLOURS), cycle("osD^v<>"))):
            own = part[part["colour"] == k]
            panel.hlines(own["y"], own["5%"], own["95%"], color=colour)
            panel.plot(own["50%"], own["y"], marker, ms=4, color=colour, label=words)
        panel.set_yticks(range(len(ticks)), [literal(label(x)) for x in ticks])
        panel.set(xlabel="τ: median and middle 90%", ylabel=literal(first), title=title)
        panel.invert_yaxis()
    failed = f"{runs['tau_estimate'].isna().sum():,} of {len(runs):,} runs gave no τ"
    return _legend(figure, 3, failed)
