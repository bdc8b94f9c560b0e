import csv
import io
import pickle
import re

import pytest
from markdown_it import MarkdownIt

import crlib

NAMES = {"z1": "=1+1 & 5%_{x}\\", "z2": "<b>a|*b*</b> [c](d)"}


@pytest.fixture(scope="module")
def fit(simulated):
    return crlib.fit(simulated.rename(columns=NAMES), **NAMES)


def test_the_summary_is_a_string_with_escaped_html(fit):
    summary, effect = crlib.summary(fit), crlib.effects(fit)["log_hazard_ratio"][0, 0, 0]
    markup = pickle.loads(pickle.dumps(summary))._repr_html_()
    assert isinstance(summary, str) and markup.count("<table>") == 2
    assert "<b>" not in markup and "&lt;b&gt;" in markup
    assert f"{effect:.3f}" in markup and f"{effect:.3f}" in summary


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
    doubtful = fit.assign(family_p=fit["family_p"] * 0)
    for kind in ("latex", "markdown", "csv"):
        assert "reject this family" in crlib.export(doubtful, format=kind)


def test_a_kernel_fit_has_only_the_first_table(simulated):
    fit = crlib.fit(simulated, method="pooled", bootstrap=5)
    assert "tau" in crlib.export(fit) and "hazard" not in crlib.export(fit)
    with pytest.raises(crlib.DataError, match="method='sieve'"):
        crlib.effects(fit)


def test_a_tiny_effect_keeps_its_digits(simulated):
    fit = crlib.fit(simulated.eval("z1 = 20_000 * z1"))
    effect = crlib.effects(fit)["log_hazard_ratio"][0, 0, 0].item()
    for printed in (crlib.summary(fit), crlib.export(fit)):
        shown = re.search(r"z1[ |]+(\S+) \[", printed)[1]
        assert float(shown) == pytest.approx(effect, rel=0.005)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_brief_summary_keeps_tau_and_every_warning():
    wrong = crlib.fit(crlib.simulate(8000, copula="gumbel", tau=0.5, seed=1), copula="clayton")
    whole, brief = crlib.summary(wrong), crlib.summary(wrong, brief=True)
    assert f"{wrong['tau'].item():.3f}" in brief and "log hazard ratio" not in brief
    assert brief.count("WARNING") == whole.count("WARNING") > 0
