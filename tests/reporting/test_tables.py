import csv
import io
import pickle
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg

import crlib

NAMES = {"z1": "=1+1 & 5%_{x}\\", "z2": "<b>a|*b*</b> [c](d)"}


@pytest.fixture(scope="module")
def fit(simulated):
    return crlib.fit(simulated.rename(columns=NAMES), **NAMES)


def test_the_summary_is_a_string_with_escaped_html(fit):
    summary, effect = crlib.summary(fit), crlib.effects(fit)["log_hazard_ratio"][0, 0, 0]
    markup = pickle.loads(pickle.dumps(summary))._repr_html_()
    assert isinstance(summary, str) and markup.count("<table") == 1
    assert "<b>" not in markup and "&lt;b&gt;" in markup
    assert f"{np.exp(effect):.3f}" in markup and f"{np.exp(effect):.3f}" in summary


def test_markdown_renders_the_names_as_they_are(fit):
    tokens = MarkdownIt().enable("table").parse(crlib.export(fit))
    cells = ["".join(x.content for x in token.children) for token in tokens if token.children]
    assert set(NAMES.values()) <= set(cells)


def test_latex_escapes_every_special_character(fit, tmp_path):
    crlib.export(fit, tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert r"=1+1 \& 5\%\_\{x\}\textbackslash{}" in text and not re.search(r"(?<!\\)%|<|\|", text)


def test_csv_has_all_digits_and_no_formula(fit):
    rows = list(csv.DictReader(io.StringIO(crlib.export(fit, format="csv"))))
    assert float(rows[1]["estimate"]) == fit["tau"]
    assert [float(rows[1][end]) for end in ("lower", "upper")] == list(fit["tau_ci"].values[0])
    assert rows[2]["term"] == "'" + NAMES["z1"]


def test_warnings_go_with_the_table(fit):
    doubtful = fit.assign(exclusion_p=fit["exclusion_p"] * 0)
    for kind in ("latex", "markdown", "csv"):
        assert "restriction is rejected" in crlib.export(doubtful, format=kind)


def test_a_kernel_fit_has_only_the_first_table(simulated):
    fit = crlib.fit(simulated, method="pooled", bootstrap=5)
    assert "tau" in crlib.export(fit) and "hazard" not in crlib.export(fit)
    with pytest.raises(crlib.DataError, match="method='sieve'"):
        crlib.effects(fit)


def cells_of(text, term):
    """The numbers in a term's first row of a Markdown table."""
    row = next(line for line in text.splitlines() if line.startswith(f"| {term}"))
    return [float(x) for x in re.findall(r"\d+\.\d+", row.split("|", 2)[2])]


@pytest.fixture(scope="module")
def independent(simulated):
    """With a covariate that does nothing, and the others in very large and very small units."""
    noise = np.random.default_rng(3).normal(size=len(simulated))
    data = simulated.eval("income = 20_000 * z1").eval("dose = z2 / 5_000").assign(noise=noise)
    data = data.drop(columns=["z1", "z2"])
    fit = crlib.fit(data, tau=0, controls=["income", "dose", "noise"])
    cox = PHReg(data["time"], simulated[["z1", "z2"]].assign(noise=noise), data["cause"] == 1).fit()
    return fit, cox


def test_at_independence_the_row_is_that_of_a_cox_model(independent):
    fit, cox = independent
    ratio, low, high, se, p, *beside = cells_of(crlib.export(fit), "noise")
    wanted = np.exp([cox.params[2], *cox.conf_int()[2]])
    assert [ratio, low, high] == pytest.approx(wanted, abs=0.004) and beside == [ratio, low, high]
    assert se == pytest.approx(cox.bse[2], abs=0.002)
    # Bins move an estimate by less than a quarter of its standard error.
    assert norm.isf(p / 2) == pytest.approx(abs(cox.tvalues[2]), abs=0.25)


def test_awkward_units_are_shown_per_power_of_ten(independent):
    fit, cox = independent
    text = crlib.export(fit)
    for k, (term, scale) in enumerate({"income": 20_000, "dose": 1 / 5_000}.items()):
        unit = float(re.search(rf"{term} \(per (\S+)\)", text)[1].replace(",", ""))
        ratio, low, high = cells_of(text, term)[:3]
        assert np.log(ratio) == pytest.approx(cox.params[k] * unit / scale, abs=0.02)
        assert 0.1 < low < high < 10 and high - low > 0.01
    assert "noise (per" not in text


def test_p_agrees_with_a_lopsided_interval(fit):
    effects = crlib.effects(fit).isel(copula=0)
    for low, significant in [(0.001, True), (-0.001, False)]:
        effects["log_hazard_ratio"][0, 0], effects["log_hazard_ratio_ci"][0, 0] = 0.2, [low, 2]
        row = next(csv.DictReader(io.StringIO(crlib.export(effects, format="csv"))))
        assert (float(row["p"]) < 0.05) == significant and abs(float(row["p"]) - 0.05) < 0.002


def test_no_zero_has_a_sign(fit):
    tiny = fit.assign(tau=fit["tau"] * -1e-9, tau_ci=fit["tau_ci"] * 0 + np.array([-1e-5, 0.2]))
    assert "0.000 [0.000, 0.200]" in crlib.summary(tiny).removeprefix("Kendall's tau is ")[:20]


def test_subjects_and_events_are_in_every_format(fit, simulated):
    counts = simulated["cause"].value_counts()
    for kind in ("latex", "markdown"):
        assert f"3,000 subjects. Events: {counts[1]:,} from" in crlib.export(fit, format=kind)
    rows = list(csv.DictReader(io.StringIO(crlib.export(fit, format="csv"))))
    assert [float(row["estimate"]) for row in rows[-3:]] == [3000, counts[1], counts[2]]


def test_a_brief_summary_keeps_tau_and_drops_the_effects(fit):
    brief = crlib.summary(fit, brief=True)
    assert f"{fit['tau'].item():.3f}" in brief and "hazard ratio" not in brief
