"""Figures of fits and studies. Each function returns a matplotlib figure.

Where a figure shows one `copula`, that is by default the free generator, or else the first.
"""

from collections.abc import Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from crlib.api.effects import effects_of
from crlib.copulas import family
from crlib.errors import DataError, check_choice
from crlib.reporting.assumed import estimated_effects
from crlib.reporting.tables import effect_records, term_in_words
from crlib.results import each_copula, one_copula, risk_name, settings_of
from crlib.sieve.confidence import critical_value
from crlib.storage import opened

#: Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
MOST_PAIRS, MOST_EFFECTS = 6, 12
#: In inches. The labels of a wider figure cannot be read on a phone.
WIDTH = 6.5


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


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = plt.figure(figsize=(WIDTH * max(count / 2, 1), 3.2), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _chosen(fit: xr.Dataset, copula: str | None) -> xr.Dataset:
    """One family's slice: the one named, or else the free one, or else the first."""
    if "mean_survival" not in fit:
        raise DataError("This plot needs a sieve fit with its diagnostics.")
    return one_copula(fit, copula)


def _draw_profile(fit: xr.Dataset, panel: Axes) -> None:
    if "profile_statistic" not in fit:
        raise DataError("Only a sieve fit that estimates tau has a profile.")
    level = fit.attrs["level"]
    cut = critical_value(level)
    for one, colour, dashes in zip(each_copula(fit), cycle(COLOURS), cycle(DASHES)):
        height, name = one["profile_statistic"].values, one["copula"].item()
        in_view = np.convolve(height < 2 * cut, np.ones(3), "same") > 0  # and their neighbours
        panel.plot(one["profile_tau"].where(in_view), height, c=colour, ls=dashes, label=name)
    panel.axhline(cut, color="0.5", lw=0.8, label=f"{100 * level:g}% cut-off")
    panel.set(xlabel="Kendall's τ", ylabel="test statistic", ylim=(-0.1 * cut, 2 * cut))
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_twins(fit: xr.Dataset, figure: Figure | SubFigure, panels: Sequence[Axes]) -> None:
    """Bins are drawn equally wide, or the few late failures would fill most of the picture."""
    settings, edges = settings_of(fit), np.append(fit["bin_start"], fit["bin_end"][-1])
    middles, sides = np.arange(len(edges) - 1) + 0.5, np.arange(len(edges)).repeat(2)[1:-1]
    for k, panel in enumerate(panels):
        pair = fit.isel(pair=k)
        band = pair["twin_observed_ci"].transpose("bound", "bin").values.repeat(2, axis=1)
        label = f"{100 * settings['level']:g}% band"
        panel.fill_between(sides, *band, color="0.87", lw=0, label=label)
        panel.plot(middles, pair["twin_observed"], "o", ms=3, color="black", label="observed")
        panel.axhline(0, color="0.4", lw=0.8, label="independence")
        for one, colour, dashes in zip(each_copula(pair), cycle(COLOURS), cycle(DASHES)):
            name = one["copula"].item()
            panel.plot(middles, one["twin_predicted"], color=colour, ls=dashes, label=name)
        last = np.flatnonzero(pair["twin_observed"].notnull()).max(initial=0) + 1
        ticks = np.unique(np.linspace(0, last, 4).round().astype(int))
        risk = literal(risk_name(settings, pair["pair_risk"].item()))
        panel.set(
            xticks=ticks,
            xticklabels=[f"{float(f'{x:.3g}'):g}" for x in edges[ticks]],
            xlabel=literal(f"{settings['columns']['time']}, spaced by bins"),
            ylabel=f"log hazard ratio, risk {risk}",
            title=literal(f"{pair['pair_covariate'].item()}: {pair['pair_values'].item()}"),
        )
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)


def _draw_curves(one: xr.Dataset, panels: Sequence[Axes], latent: bool) -> None:
    fitted, observed, rival, quantity = (
        ("mean_survival", "kaplan_meier", "Kaplan–Meier", "mean latent survival")
        if latent
        else ("fitted_incidence", "aalen_johansen", "Aalen–Johansen", "cumulative incidence")
    )
    settings = settings_of(one)
    for risk, panel in zip(one["risk"].values, panels):
        curves, name = one.sel(risk=risk), one["copula"].item()
        panel.plot(one["t"], curves[fitted], color=COLOURS[0], label=f"fitted, {name}")
        if latent:
            label = f"{100 * settings['level']:g}% band"
            band = curves["mean_survival_ci"].transpose("bound", "t").values
            panel.fill_between(one["t"], *band, color=COLOURS[0], alpha=0.2, lw=0, label=label)
        panel.plot(one["t"], curves[observed], "--", color=COLOURS[1], label=rival)
        title = f"risk {literal(risk_name(settings, risk))}"
        panel.set(xlabel=literal(settings["columns"]["time"]), ylabel=quantity, title=title)
        panel.set_ylim(0, 1.02 if latent else None)
    panels[0].legend(frameon=False)


def profile(fit: xr.Dataset) -> Figure:
    """The test of each τ, for each family. The interval is where a curve is below the cut-off."""
    figure, panels = _panels(1)
    _draw_profile(opened(fit), panels[0])
    return figure


def twin(fit: xr.Dataset, covariate: str | None = None) -> Figure:
    """The evidence for τ: what an excluded covariate does to the *other* risk's observed hazard.

    The log hazard ratio of a high against a low value is drawn over time, with its band. It would
    be zero under independence, and each fitted copula predicts a curve of its own. Bins in which
    one of the two values has hardly any failures are left out. By default the first six pairs of a
    covariate and a risk are shown.
    """
    if "twin_observed" not in fit:
        raise DataError("This plot needs a sieve fit with its diagnostics. Refit an older one.")
    if covariate is not None:
        check_choice("excluded covariate", covariate, fit["pair_covariate"].values)
        fit = fit.isel(pair=(fit["pair_covariate"] == covariate).values)
    count = min(fit.sizes["pair"], MOST_PAIRS)
    rows = -(-count // 2)
    figure = plt.figure(figsize=(WIDTH, 0.7 + 3 * rows), layout="constrained")
    _draw_twins(fit, figure, [figure.add_subplot(rows, min(count, 2), k + 1) for k in range(count)])
    return figure


def kendall(fit: xr.Dataset) -> Figure:
    """Each family's Kendall function over the free generator's band, less that of independence.

    Levels of overall survival that the data never reach are shaded.
    """
    if "kendall" not in fit:
        raise DataError("This plot needs a sieve fit. Refit an older one.")
    figure, (panel,), s = *_panels(1), fit["s"]
    independent, styles = s * (1 - np.log(s)), zip(cycle(COLOURS), cycle(DASHES))
    for one in each_copula(fit):
        name, curve = one["copula"].item(), one["kendall"] - independent
        if family(name).parametric:
            colour, dashes = next(styles)
            panel.plot(s, curve, color=colour, ls=dashes, lw=1.2, label=name)
            continue
        band = (one["kendall_ci"] - independent).transpose("bound", "s").values
        panel.plot(s, curve, color="black", lw=2, label=name)
        label = f"{100 * fit.attrs['level']:g}% band"
        panel.fill_between(s, *band, color="black", alpha=0.15, lw=0, label=label)
    ends = fit["pi_range"].transpose(..., "bound").values.reshape(-1, 2)
    low, high = np.nanmedian(ends, axis=0)
    for span, label in (((0, low), "not observed"), ((high, 1), "")):
        panel.axvspan(*span, fill=False, hatch="///", color="0.75", lw=0, label=label)
    panel.axhline(0, color="0.5", lw=0.8)
    panel.set(xlabel="overall survival s", ylabel="K(s) less K(s) under independence", xlim=(0, 1))
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def marginals(fit: xr.Dataset, copula: str | None = None) -> Figure:
    """Latent survival with its band, beside Kaplan–Meier."""
    one, (figure, panels) = _chosen(fit, copula), _panels(fit.sizes["risk"])
    _draw_curves(one, panels, latent=True)
    return figure


def incidence(fit: xr.Dataset, copula: str | None = None) -> Figure:
    """Fitted cumulative incidence beside Aalen–Johansen."""
    one, (figure, panels) = _chosen(fit, copula), _panels(fit.sizes["risk"])
    _draw_curves(one, panels, latent=False)
    return figure


def overview(fit: xr.Dataset, copula: str | None = None) -> Figure:
    """`profile`, `twin`, `marginals` and `incidence` on one page."""
    fit = opened(fit)
    one, count = _chosen(fit, copula), 2 + ("twin_observed" in fit) + ("profile_statistic" in fit)
    figure = plt.figure(figsize=(8, 3.15 * count), layout="constrained")
    rows: list[SubFigure] = list(figure.subfigures(count, 1, squeeze=False)[:, 0])
    if "profile_statistic" in fit:
        _draw_profile(fit, rows[0].add_subplot())
    if "twin_observed" in fit:
        panels = rows[-3].subplots(1, min(fit.sizes["pair"], 3), squeeze=False)[0]
        _draw_twins(fit, rows[-3], list(panels))
    for row, latent in zip(rows[-2:], (True, False)):
        _draw_curves(one, list(row.subplots(1, fit.sizes["risk"], squeeze=False)[0]), latent)
    return figure


def effects(result: xr.Dataset, copula: str | None = None) -> Figure:
    """A forest plot of a fit, or of what `crlib.effects` gave."""
    result = opened(result)
    if "latent_model" not in result and "log_hazard_ratio" not in result:
        raise DataError("This plot needs a sieve fit, or the result of crlib.effects.")
    one = one_copula(effects_of(result) if "latent_model" in result else result, copula)
    records, settings = effect_records(one), settings_of(one)
    pairs = zip(one["term"].values, one["reference"].values)
    terms = [term_in_words({"term": term, "reference": level}) for term, level in pairs]
    figure = plt.figure(figsize=(WIDTH, 1.6 + 0.45 * len(terms)), layout="constrained")
    panels = figure.subplots(1, one.sizes["risk"], sharey=True, squeeze=False)[0]
    kinds = {
        "log_hazard_ratio": (-0.15, "o", f"dependent risks ({one['copula'].item()})"),
        "assuming_independence": (0.15, "s", "assuming independence"),
    }
    for risk, panel in zip(one["risk"].values, panels):
        own = [record for record in records if record["risk"] == risk]
        places = np.array([terms.index(term_in_words(record)) for record in own])
        for (name, (shift, marker, label)), colour in zip(kinds.items(), COLOURS):
            ends = np.reshape([record[f"{name}_ci"] for record in own], (-1, 2))
            panel.hlines(places + shift, *ends.T, color=colour)
            panel.plot(ends.mean(axis=1), places + shift, marker, ms=4, color=colour, label=label)
        panel.axvline(0, color="0.5", lw=0.8)
        title = literal(risk_name(settings["fit"], risk)).replace(" ", "\n", 1)
        quantity = "log hazard ratio" if len(panels) < 3 else "log hazard\nratio"
        panel.set(xlabel=quantity, title=f"risk {title}")
    panels[0].set_yticks(range(len(terms)), [literal(x).replace(" (vs", "\n(vs") for x in terms])
    panels[0].set_ylim(len(terms) - 0.5, -0.5)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def leak_sensitivity(result: xr.Dataset, copula: str | None = None) -> Figure:
    """τ with its interval against each covariate's leak."""
    chosen = _leaks(result, copula)
    figure, panels = _panels(chosen.sizes["covariate"])
    for name, panel in zip(chosen["covariate"].values, panels):
        one = chosen.sel(covariate=name)
        one = one.isel(leak=one["tau"].notnull().values)
        one = one.where(one["converged"])
        label = f"{100 * result.attrs['level']:g}% interval"
        panel.plot(one["leak"], one["tau"], "o-", ms=3, color=COLOURS[0], label="estimate")
        ends = one["tau_ci"].transpose("bound", "leak").values
        panel.fill_between(one["leak"], *ends, color=COLOURS[0], alpha=0.2, lw=0, label=label)
        panel.axhline(0, color="0.3", ls=":", label="independence")
        panel.set(xlabel=f"leak per unit of {literal(name)}", title=one["copula"].item())
        panel.set(ylabel="Kendall's τ")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def tau_sensitivity(result: xr.Dataset, copula: str | None = None) -> Figure:
    """Each effect with its interval against the assumed τ, and where that first holds zero.

    The first twelve are shown, for the first family. Choose others by ``result.sel(term=[...])``.
    """
    if "tipping_tau" not in result:
        raise DataError("This plot needs the result of crlib.tau_sensitivity.")
    one, settings = one_copula(result, copula), settings_of(result)
    shown = list(estimated_effects(one))[:MOST_EFFECTS]
    across = min(len(shown), 2)
    rows = -(-len(shown) // across)
    figure = plt.figure(figsize=(WIDTH, 0.5 + 2.4 * rows), layout="constrained")
    for k, (risk, term, effect) in enumerate(shown):
        panel, taus = figure.add_subplot(rows, across, k + 1), effect["assumed_tau"]
        panel.plot(taus, effect["log_hazard_ratio"], "o-", ms=3, color=COLOURS[0], label="estimate")
        ends, label = (
            effect["log_hazard_ratio_ci"].values.T,
            f"{100 * settings['level']:g}% interval",
        )
        panel.fill_between(taus, *ends, color=COLOURS[0], alpha=0.2, lw=0, label=label)
        panel.axhline(0, color="0.4", lw=0.8)
        tipping = float(effect["tipping_tau"])
        panel.plot(tipping, 0, "D", color=COLOURS[1], label="interval first holds zero")
        words = "never holds zero" if np.isnan(tipping) else f"holds zero at τ = {tipping:.2f}"
        panel.set(xlabel=f"assumed τ ({one['copula'].item()})", ylabel="log hazard ratio")
        panel.set_title(literal(f"{term} on risk {risk_name(settings, risk)}\n{words}"), size=10.5)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def bounds(result: xr.Dataset, copula: str | None = None) -> Figure:
    """Latent survival over all the leaks of `leak_sensitivity`, inside Peterson's bounds."""
    one, (figure, panels) = _leaks(result, copula), _panels(result.sizes["risk"])
    time, over = literal(settings_of(result)["columns"]["time"]), ["covariate", "leak"]
    for risk, panel in zip(one["risk"].values, panels):
        curves, t = one["mean_survival"].sel(risk=risk).where(one["converged"]), one["t"]
        limits = one["peterson_bounds"].sel(risk=risk).transpose("bound", "t").values
        panel.fill_between(t, *limits, color="0.88", lw=0, label="no assumption")
        spread = curves.min(over), curves.max(over)
        panel.fill_between(t, *spread, color=COLOURS[5], lw=0, label="any leak tried")
        panel.plot(t, curves.sel(leak=0).isel(covariate=0), color="black", label="no leak")
        panel.set(xlabel=time, ylabel="mean latent survival", title=f"risk {risk}", ylim=(0, 1.02))
    panels[1].legend(frameon=False)
    return figure


def _leaks(result: xr.Dataset, copula: str | None) -> xr.Dataset:
    if "tau_union" not in result:
        raise DataError("This plot needs the result of crlib.leak_sensitivity.")
    return one_copula(result, copula)


def estimates(study: xr.Dataset) -> Figure:
    """Histograms of a `monte_carlo` study's estimates. Those far out are counted in the title."""
    figure, panels = _panels(study.sizes.get("copula", 1))
    for one, panel in zip(each_copula(study), panels):
        theta, truth, symbol = one["theta"].values, float(one["theta_true"]), "θ"
        if settings_of(study).get("fit_copula") not in (None, one["copula"].item()):
            theta, truth, symbol = one["tau_estimate"].values, float(one["tau_true"]), "τ"
        finite = theta[np.isfinite(theta)]
        low, high = np.quantile(finite, [0.25, 0.75]) if finite.size else (truth, truth)
        shown = finite[np.abs(finite - (low + high) / 2) <= 4 * (high - low)]
        panel.hist(shown, bins=30, color=COLOURS[0])
        panel.axvline(truth, color=COLOURS[1], ls="--", label=f"true {symbol}")
        left_out = f"{len(finite) - len(shown)} off the scale, {len(theta) - len(finite)} failed"
        title = f"{one['copula'].item()}: {left_out}"
        panel.set(xlabel=f"estimate of {symbol}", ylabel="replications", title=title)
    panels[0].legend(frameon=False)
    return figure
