"""Opens every built page in Chromium, with every request that leaves the disk refused."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

import crlib

pytestmark = pytest.mark.built_book
ROOT = Path(__file__).parents[2]
HTML = ROOT / "_build/html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]

PROSE = """() => {
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll("pre, code, mjx-container, script, style").forEach(x => x.remove());
    return copy.textContent;
}"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=next(filter(None, map(shutil.which, names)), None)
        )


# Formulas and tables that reach past the page, or past any box around them that hides its overflow.
CUT_OFF = """() => [...document.querySelectorAll("article :is(mjx-math, table)")].filter(x => {
    let edge = innerWidth;
    for (let box = x.parentElement; box; box = box.parentElement)
        if (getComputedStyle(box).overflowX != "visible")
            edge = Math.min(edge, box.getBoundingClientRect().right);
    const hidden = x.tagName == "TABLE" ? x.scrollWidth - x.clientWidth : 0;
    return x.getBoundingClientRect().right + hidden > edge + 2;
}).map(x => x.closest("mjx-container")?.textContent ?? x.textContent)"""
OPEN_FOLDS = """() => {
    document.querySelectorAll("article details").forEach(x => x.open = true);
    document.querySelectorAll(".toggle-hidden").forEach(x => x.classList.remove("toggle-hidden"));
    dispatchEvent(new Event("resize"));
}"""
SCROLLING = """() => [...document.querySelectorAll("article :is(pre, .output)")].filter(x =>
    /auto|scroll/.test(getComputedStyle(x).overflowX)
    && (x.scrollWidth > x.clientWidth + 1 || x.scrollHeight > x.clientHeight + 1)
).map(x => x.textContent.slice(0, 60))"""
#: What a chart shows: the values of its visible traces.
SHOWN = "chart => chart.data.filter(x => x.visible !== false).map(x => x.y)"


def faults(browser, path):
    page, found = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: found.append(f"script error: {error}"))
    page.on("requestfailed", lambda request: found.append(f"failed request: {request.url}"))
    page.goto(path.as_uri())
    page.evaluate(OPEN_FOLDS)
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"
    )
    page.wait_for_timeout(100)
    found += [f"cut off: {' '.join(text.split())[:60]}" for text in page.evaluate(CUT_OFF)]
    for selector, fault in [
        (".math:not(:has(mjx-container)), mjx-merror, mjx-mtext[style*=red]", "bad maths"),
        ("article img:not([alt]), article img[alt=''], article img[alt$='.png']", "no alt text"),
        (".output.stderr, .output.traceback", "a warning or an error in a cell"),
    ]:
        found += [fault] * page.locator(selector).count()
    found += [
        f"raw markup: {x}" for x in re.findall(r"\$|\\[a-z(\[]|\{[a-z:]+\}", page.evaluate(PROSE))
    ]
    broken = "images => images.filter(x => !x.naturalWidth).map(x => x.src)"
    found += [f"broken image: {source}" for source in page.eval_on_selector_all("img", broken)]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        found.append("wider than a phone")
    for link in map(urlparse, set(page.eval_on_selector_all("a[href]", "x => x.map(a => a.href)"))):
        target, anchor = Path(url2pathname(link.path)), f'id="{unquote(link.fragment)}"'
        if link.scheme == "file" and not (
            target.exists() and (not link.fragment or anchor in target.read_text())
        ):
            found.append(f"dead link: {link.geturl()}")
    page.close()
    return found


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, name):
    assert faults(browser, HTML / f"{name}.html") == []


@pytest.mark.parametrize("name", [*PAGES[1:12], "chapters/rejected"])
def test_on_a_desktop_no_code_is_clipped_and_no_figure_scrolls(browser, name):
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.goto((HTML / f"{name}.html").as_uri())
    page.evaluate(OPEN_FOLDS)
    assert page.evaluate(SCROLLING) == []
    page.close()


@pytest.mark.parametrize(
    ("old", "new"), [("design", "results"), ("likelihood", "twin"), ("sensitivity", "precision")]
)
def test_old_addresses_redirect(browser, old, new):
    page = browser.new_page(offline=True)
    page.goto((HTML / f"chapters/{old}.html").as_uri())
    page.wait_for_url(f"**/chapters/{new}.html", timeout=10_000)
    assert page.locator("article h1").count() == 1
    page.close()


def test_the_checks_catch_a_faulty_page(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        r'<article><span class="math">\(x\)</span><img src="gone.png"><a href="#gone">link</a>'
        '<div><table width="900"><td>wide</td></table></div><script>missing()</script></article>'
    )
    kinds = {fault.split(":")[0] for fault in faults(browser, tmp_path / "bad.html")}
    assert kinds >= {"bad maths", "raw markup", "broken image", "dead link", "script error"}
    assert "cut off" in kinds


def chart_of(browser, name):
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    page.goto((HTML / f"chapters/{name}.html").as_uri())
    chart = page.locator(".js-plotly-plot")
    chart.scroll_into_view_if_needed()
    return chart


def slide(chart, slider, share):
    """Click on a slider's rail, at a share of its length."""
    rail = chart.locator(".slider-rail-touch-rect").nth(slider)
    size = rail.bounding_box()
    rail.click(position={"x": 1 + share * (size["width"] - 2), "y": 8}, force=True)
    chart.page.wait_for_timeout(400)
    return np.array(chart.evaluate(SHOWN)[0])


def test_the_slider_over_tau_moves_the_latent_curve(browser):
    chart = chart_of(browser, "model")
    negative, positive = slide(chart, 0, 0), slide(chart, 0, 1)
    assert (negative >= positive - 1e-9).all() and (negative - positive).max() > 0.3


def test_the_sliders_show_the_stored_cells_of_the_bandwidth_study(browser):
    chart, theta = chart_of(browser, "rejected"), crlib.load_study("bandwidth")["theta"]
    for width, size in [(-1, -1), (0, -1), (0, 0)]:
        slide(chart, 0, -width)
        counts, _ = np.histogram(theta.isel(bandwidth=width, n=size), 40, (-1, 2))
        assert_allclose(slide(chart, 1, -size) * theta.sizes["replication"], counts)
