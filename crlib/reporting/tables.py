"""A fit's τ and effects as tables, and `export`, which writes them for a paper."""

import csv
import html
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from crlib.api.effects import effects_of
from crlib.checking import arguments
from crlib.errors import DataError, check_choice
from crlib.files import write_atomically
from crlib.reporting import assumed
from crlib.reporting.differences import pair_places, pairs_differ
from crlib.reporting.doubts import doubts
from crlib.reporting.phrases import p_value
from crlib.results import (
    assumed_tau,
    each_copula,
    one_copula,
    risk_name,
    settings_of,
)
from crlib.storage import opened

SUFFIXES = {".tex": "latex", ".md": "markdown", ".csv": "csv"}
LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


class Printed(NamedTuple):
    """A table of text. The first row holds the headings."""

    caption: str
    rows: list[list[str]]


def interval(value: Any, ends: Any, digits: int = 3) -> str:
    if np.isnan([value, *ends]).all():
        return "     -"
    return f"{float(value):{digits + 3}.{digits}f} [{ends[0]:.{digits}f}, {ends[1]:.{digits}f}]"


def effect_interval(value: Any, ends: Any, digits: int) -> str:
    """An effect per unit can be tiny, as that of one euro is."""
    if 0 < np.max(np.abs([value, *ends])) < 10.0 ** (1 - digits) / 2:
        return f"{float(value): .{digits}g} [{ends[0]:.{digits}g}, {ends[1]:.{digits}g}]"
    return interval(value, ends, digits)


def dependence_table(fit: xr.Dataset, digits: int = 3) -> Printed:
    level = f"{100 * fit.attrs['level']:g}%"
    if assumed_tau(fit) is not None:
        rows = [
            [one["copula"].item(), *(f"{one[x].item():.{digits}f}" for x in ("theta", "tau"))]
            for one in each_copula(fit)
        ]
        return Printed("Assumed dependence.", [["copula", "assumed theta", "assumed tau"], *rows])
    rows = [["copula", f"theta [{level} interval]", f"tau [{level} interval]"]]
    rows[0] += ["independence"] * ("independence_p" in fit)
    for one in each_copula(fit):
        row = [interval(one[x].item(), one[f"{x}_ci"].values, digits) for x in ("theta", "tau")]
        row += [p_value(float(one["independence_p"]))] if "independence_p" in fit else []
        rows.append([str(one["copula"].item()), *row])
    if fit["theta"].isnull().all():  # the free generator has none
        rows = [[name, *rest] for name, _, *rest in rows]
    return Printed("Dependence between the risks.", rows)


def partial_taus(one: xr.Dataset) -> Iterator[tuple[str, dict[str, str], xr.Dataset]]:
    """Of one family: each group's τ, and each pair's if there are more than two risks."""
    settings = settings_of(one)
    for group in one["group"].values if "tau_by" in one else ():
        yield "tau_by", {"term": f"{settings['columns']['by']}={group}"}, one.sel(group=group)
    for name, risk in pair_places(one) if "tau_pair" in one and one.sizes["risk"] > 2 else ():
        labels = {"term": name, "risk": risk_name(settings, risk)}
        yield "tau_pair", labels, one.sel(covariate=name, risk=risk)


def dependence_tables(fit: xr.Dataset, copula: str | None = None, digits: int = 3) -> list[Printed]:
    """Every family's τ, then one family's by group and by pair. Pairs that differ come first."""
    one, found = one_copula(fit, copula), [dependence_table(fit, digits)]
    kinds = {
        "tau_by": (["group"], "Each group's own tau, which the curves and effects use"),
        "tau_pair": (["covariate", "other risk"], "The tau of each excluded covariate and risk"),
    }
    for kind, (head, caption) in kinds.items():
        rows = [
            [*labels.values(), interval(x[name].item(), x[f"{name}_ci"].values, digits)]
            for name, labels, x in partial_taus(one)
            if name == kind
        ]
        heading = [*head, f"tau [{100 * fit.attrs['level']:g}% interval]"]
        found += [Printed(f"{caption} ({one['copula'].item()}).", [heading, *rows])] * bool(rows)
    return found[::-1] if pairs_differ(one) else found


def sensitivity_table(one: xr.Dataset, digits: int = 3) -> Printed:
    """Of one family in `tau_sensitivity`: at the ends of the range, and nearest independence."""
    taus, settings = one["assumed_tau"].values, settings_of(one)
    shown = np.unique([0, np.argmin(abs(taus)), len(taus) - 1])
    rows = [["risk", "term", *(f"tau = {x:g}" for x in taus[shown])]]
    for risk, term, effect in assumed.estimated_effects(one.isel(assumed_tau=shown)):
        cells = zip(effect["log_hazard_ratio"].values, effect["log_hazard_ratio_ci"].values)
        rows.append(
            [risk_name(settings, risk), term, *(effect_interval(*x, digits) for x in cells)]
        )
    caption = (
        f"Log hazard ratios per unit under assumed dependence ({one['copula'].item()}), with "
        f"{100 * settings['level']:g}% intervals."
    )
    return Printed(" ".join([caption, *settings.get("effect_notes", ())]), rows)


def sensitivity_in_words(result: xr.Dataset, digits: int = 3) -> tuple[list[Printed], list[str]]:
    """A table and sentences for each family, and then the warnings."""
    if "assumed_tau" not in result.dims:
        raise DataError("Keep the dimension assumed_tau, as in result.sel(assumed_tau=[0, 0.3]).")
    each = each_copula(result)
    lines = [
        f"{x['copula'].item()}: " * (len(each) > 1) + line
        for x in each
        for line in assumed.sentences(x)
    ]
    warnings = [f"WARNING: {message}" for message in settings_of(result)["warnings"]]
    return [sensitivity_table(one, digits) for one in each], lines + warnings


def effect_records(effects: xr.Dataset) -> list[dict[str, Any]]:
    """One record for each estimated effect of one family, risk by risk."""
    found = []
    for j, k in np.argwhere(~effects["excluded"].values):
        record = {"risk": int(effects["risk"].values[j])}
        record |= {name: effects[name].values[k] for name in ("term", "reference")}
        for name in ("log_hazard_ratio", "assuming_independence"):
            record |= {x: effects[x].values[j, k].tolist() for x in (name, f"{name}_ci")}
        found.append(record)
    return found


def term_in_words(record: dict[str, Any]) -> str:
    return record["term"] + (f" (vs {record['reference']})" if record["reference"] else "")


def effects_table(effects: xr.Dataset, copula: str | None = None, digits: int = 3) -> Printed:
    """`effects` is the result of `crlib.effects`."""
    one, settings = one_copula(effects, copula), settings_of(effects)
    rows = [["risk", "term", "log hazard ratio", "assuming independence"]]
    for record in effect_records(one):
        names = ("log_hazard_ratio", "assuming_independence")
        cells = [effect_interval(record[name], record[f"{name}_ci"], digits) for name in names]
        rows.append([risk_name(settings["fit"], record["risk"]), term_in_words(record), *cells])
    caption = (
        f"Effects on the latent hazards, per unit, with {100 * settings['level']:g}% intervals "
        f"(copula: {one['copula'].item()})."
    )
    return Printed(" ".join([caption, *settings["fit"].get("effect_notes", ())]), rows)


def as_text(table: Printed) -> str:
    widths = [max(map(len, column)) for column in zip(*table.rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table.rows)


def _cells(table: Printed, escape: Callable[[str], str]) -> list[list[str]]:
    return [[escape(" ".join(cell.split())) for cell in row] for row in table.rows]


def as_html(table: Printed) -> str:
    lines = [
        "<tr>" + "".join(f'<{tag} style="text-align:left">{x}</{tag}>' for x in row) + "</tr>"
        for i, row in enumerate(_cells(table, html.escape))
        for tag in ["td" if i else "th"]
    ]
    caption = f'<caption style="caption-side:top">{html.escape(table.caption)}</caption>'
    return f"<table>{caption}<thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>"


def _latex_text(words: str) -> str:
    escaped = "".join(LATEX.get(x, x) for x in " ".join(words.split()))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def _latex(tables: list[Printed], notes: list[str]) -> str:
    lines = []
    for table in tables:
        head, *body = (" & ".join(row) + r" \\" for row in _cells(table, _latex_text))
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{_latex_text(table.caption)}}}"]
        lines += [rf"\begin{{tabular}}{{{'l' * len(table.rows[0])}}}", r"\hline", head, r"\hline"]
        lines += [*body, r"\hline", r"\end{tabular}"]
        lines += [rf"\par{{\footnotesize {_latex_text(note)}}}" for note in notes]
        lines += [r"\end{table}", ""]
    return "\n".join(lines)


def _markdown_text(words: str) -> str:
    """Brackets make a link only before a parenthesis, so intervals stay readable."""
    return re.sub(r"[\\`*_|<>&$~#]|(?<=\])[(\[:]", r"\\\g<0>", " ".join(words.split()))


def _markdown(tables: list[Printed], notes: list[str]) -> str:
    parts = []
    for table in tables:
        head, *body = (f"| {' | '.join(row)} |" for row in _cells(table, _markdown_text))
        parts += [_markdown_text(table.caption)]
        parts += ["\n".join([head, "|" + "---|" * len(table.rows[0]), *body])]
    return "\n\n".join([*parts, *map(_markdown_text, notes)]) + "\n"


CSV = {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\n"}


def as_csv(frame: pd.DataFrame) -> str:
    return inert_text(frame).to_csv(index=False, **CSV)


def inert_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: Any) -> Any:
        start = r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])"""
        return re.sub(start, r"\1'", cell) if isinstance(cell, str) else cell

    texts = {name: column.map(inert) for name, column in frame.items() if column.dtype.kind == "O"}
    return frame.assign(**texts).rename(columns=inert)


def _long_form(fit: xr.Dataset, effects: xr.Dataset | None, copula: str | None) -> pd.DataFrame:
    """One row for each estimate, with all its digits."""

    def row(one: xr.Dataset, name: str, source: Any, **labels: str) -> dict[str, Any]:
        low, high = np.asarray(source[f"{name}_ci"])
        place = {"quantity": name, "copula": one["copula"].item(), "risk": "", "term": ""}
        numbers = {"estimate": float(source[name]), "lower": low, "upper": high}
        return place | {"reference": ""} | labels | numbers

    assumed_ = {"term": "assumed"} if assumed_tau(fit) is not None else {}
    rows = [
        row(one, name, one, **assumed_)
        | {"warnings": " ".join(message for _, message in doubts(one))}
        for one in each_copula(fit)
        for name in ("theta", "tau")
    ]
    one = one_copula(fit, copula)
    rows += [row(one, name, source, **labels) for name, labels, source in partial_taus(one)]
    for record in [] if effects is None else effect_records(one_copula(effects, copula)):
        labels = {name: record[name] for name in ("term", "reference")}
        labels["risk"] = risk_name(settings_of(fit), record["risk"])
        rows += [
            row(one, x, record, **labels) for x in ("log_hazard_ratio", "assuming_independence")
        ]
    return pd.DataFrame(rows)


def _sensitivity_long_form(result: xr.Dataset) -> pd.DataFrame:
    ends = result["log_hazard_ratio_ci"].to_dataset("bound")
    wide = result[["log_hazard_ratio", "tipping_tau"]].merge(ends).drop_vars("column")
    frame = wide.to_dataframe(
        [x for x in ("copula", "risk", "term", "assumed_tau") if x in wide.dims]
    )
    return frame.dropna(subset="log_hazard_ratio").reset_index()


def table_format(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise ValueError(f"A table's file name must end in {', '.join(SUFFIXES)}, not {suffix!r}.")
    return SUFFIXES[suffix]


def export(
    fit: xr.Dataset | str | Path,
    path: str | Path | None = None,
    *,
    format: str | None = None,
    copula: str | None = None,
    reference: dict[Any, Any] | None = None,
    digits: int = 3,
) -> str:
    """The tables of τ and of the effects, ready to paste. The fit's warnings go with them.

    Parameters
    ----------
    fit
        A fit or the result of `tau_sensitivity`, or the path of a saved one. Kernel fits have no
        effects.
    path
        A file to write as well, whose name ends in .tex, .md or .csv.
    format
        "latex", "markdown" or "csv". By default the path's, or else Markdown. The CSV has one row
        for each estimate, and is not rounded to `digits`.
    copula, reference
        The family whose effects are shown, by default the free generator or else the first; and
        the levels, as in `effects`.
    """
    fit = opened(fit)
    if fit.attrs.get("kind") not in ("fit", "tau sensitivity"):
        raise DataError("export needs the result of crlib.fit or crlib.tau_sensitivity.")
    format = format or (table_format(path) if path else "markdown")
    check_choice("format", format, SUFFIXES.values())
    if path and SUFFIXES.get(Path(path).suffix.lower(), format) != format:
        raise ValueError(f"The name {str(path)!r} does not fit format={format!r}. Change one.")
    digits = arguments.whole("digits", digits, 1, 15)
    if fit.attrs["kind"] == "fit":
        effects = effects_of(fit, reference) if "latent_model" in fit else None
        tables, frame = dependence_tables(fit, copula, digits), _long_form(fit, effects, copula)
        notes = [f"Warning: {message}" for _, message in doubts(one_copula(fit, copula))]
        if effects is not None:
            tables.append(effects_table(effects, copula, digits))
    elif reference:
        raise ValueError("tau_sensitivity compares with first levels. Reorder the categories.")
    else:
        chosen = one_copula(fit, copula) if copula else fit
        frame, (tables, notes) = (
            _sensitivity_long_form(chosen),
            sensitivity_in_words(chosen, digits),
        )
    write = _latex if format == "latex" else _markdown
    found = as_csv(frame) if format == "csv" else write(tables, notes)
    if path:
        write_atomically(path, lambda partial: partial.write_text(found, encoding="utf-8"))
    return found
