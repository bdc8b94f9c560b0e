"""The README's code runs, and its output, picture and figures are today's.

Where one is stale, the failing test gives what to put in its place.
"""

import json
import re
import shlex
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

import crlib
from crlib.book import covers, with_error
from crlib.cli import main

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PICTURE = "chapters/static/sweep.png"
#: The paper's sample size and bandwidth.
ROWS, BANDWIDTH = 100_000, 0.3


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(language, page=README):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def require(shown, right, where):
    if shown != right:
        pytest.fail(f"In README.md, put this {where}:\n\n{right}", pytrace=False)


def test_the_fit_prints_what_is_shown(capsys):
    exec(blocks("python")[0], {})
    require(blocks("text")[0], capsys.readouterr().out, "in the block of output")


def test_the_command_fits_a_readers_file_and_writes_nothing(table, tmp_path):
    table[:1000].to_csv("data.csv")
    before = Path("data.csv").read_bytes()
    (command,) = (block for block in blocks("bash") if block.startswith("crlib "))
    result = CliRunner().invoke(main, shlex.split(command)[1:])
    assert result.exit_code == 0 and "1,000 subjects" in result.output
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_sweep_draws_what_is_shown(tmp_path, monkeypatch):
    """Pixels vary with the fonts, so the picture carries the numbers that were drawn."""
    monkeypatch.setattr(plt, "show", lambda: None)
    exec(blocks("python")[1], {})
    (panel,) = plt.gcf().axes
    ends = [segment for lines in panel.collections for segment in lines.get_segments()]
    drawn = np.vstack([*ends, *(line.get_xydata() for line in panel.lines)]).ravel().tolist()
    plt.savefig("sweep.png", dpi=110, metadata={"Description": json.dumps(drawn)})
    plt.close()
    with Image.open(ROOT / PICTURE) as picture:
        shown = json.loads(picture.text.get("Description", "[]"))
    assert PICTURE in README
    assert shown == pytest.approx(drawn, abs=1e-3), f"Copy {tmp_path / 'sweep.png'} to {PICTURE}."


def errors(cell, estimate, truth):
    """Over the replications that were run. One with no estimate is infinitely far off."""
    return abs(cell[estimate] - cell[truth]).fillna(np.inf).values[cell["failed"].notnull().values]


def median_with_error(values):
    if np.isinf(values).all():  # the free generator has no θ
        return "–"
    draws = np.random.default_rng(0).choice(values, (1000, len(values)))
    low, high = np.quantile(np.median(draws, axis=1), [0.16, 0.84], method="nearest")
    return f"{np.median(values):.3f} ({(high - low) / 2:.3f})"


def table_of_errors():
    kernel = crlib.load_study("bandwidth").sel(n=ROWS, copula="clayton")
    others = crlib.load_study("accuracy").sel(n=ROWS)
    best = abs(kernel["theta"] - kernel["theta_true"]).median("replication").idxmin().item()
    paper, tuned = (kernel.sel(bandwidth=x) for x in (BANDWIDTH, best))
    cells = {
        f"the paper's kernel estimator, at its bandwidth of {BANDWIDTH}": paper,
        f"the same at the best of {kernel.sizes['bandwidth']} bandwidths, {best:g}": tuned,
        "`pooled`, our variant of it": others.sel(case="pooled"),
        "our sieve, given Clayton's family as those are": others.sel(case="sieve with Clayton"),
        "our sieve with no family, the default": others.sel(case="default"),
    }
    yield (
        f"The median absolute error on the paper's design, with {ROWS:,} rows, "
        f"θ = {paper['theta_true']:.2g} and τ = {paper['tau_true']:.2g}:\n"
    )
    yield "| estimator | error in θ | error in τ |\n|---|--:|--:|"
    for name, cell in cells.items():
        both = errors(cell, "theta", "theta_true"), errors(cell, "tau_estimate", "tau_true")
        yield f"| {name} | {' | '.join(map(median_with_error, both))} |"


def coverage():
    study, named = crlib.load_study("coverage"), crlib.load_study("families")
    named = named.sel(case="gumbel as clayton")
    held, wrong = (covers(x, x["tau_ci"], x["tau_true"]) for x in (study, named))
    worst = held.mean("replication").idxmin().item()
    return (
        f"Over {study.sizes['case']} simulated cases that meet its assumptions, the default's 95% "
        f"interval for τ covered the truth in {held.mean():.1%} of samples, and in "
        f"{with_error(held.sel(case=worst))} in the worst case. They include frailties, hazards "
        "that jump, long periods and heavy censoring. A wrong family does harm: with Clayton's "
        "assumed and Gumbel's true, the interval covered in "
        f"{wrong.sum():.0f} of {wrong.count():d} samples."
    )


def test_its_figures_are_those_of_the_stored_studies():
    shown = re.search(r"<!-- from the studies -->\n(.*)\n<!-- end -->", README, re.DOTALL)[1]
    right = "\n".join([*table_of_errors(), "", textwrap.fill(coverage(), 105)])
    require(shown, right, "between the two comments")


def test_its_links_lead_to_files_and_to_every_page():
    links = set(re.findall(r"\]\(([^)]+)\)", README))
    assert [link for link in links if not (ROOT / link).exists()] == []
    parts = yaml.safe_load((ROOT / "_toc.yml").read_text())["parts"]
    pages = {chapter["file"] for part in parts for chapter in part["chapters"]}
    assert pages - {link.partition(".")[0] for link in links} == {"chapters/bibliography"}


def test_the_python_on_the_page_about_ones_own_data_runs(table, capsys):
    table.to_csv("data.csv")
    exec(blocks("python", (ROOT / "chapters/own-data.md").read_text(encoding="utf-8"))[0], {})
    assert "3,000 subjects" in capsys.readouterr().out
