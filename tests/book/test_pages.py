"""Opens every built page in Chromium, with every request that leaves the disk refused."""

import re
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlencode, urlparse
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
REDIRECTS = yaml.safe_load((ROOT / "_config.yml").read_text())["sphinx"]["config"]["redirects"]
PHONE, LAPTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 800}

#: The article's text, less the elements that a selector names.
TEXT = """skipped => {
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll(`script, style, mjx-container, ${skipped}`).forEach(x => x.remove());
    copy.querySelectorAll("td, th").forEach(x => x.append(" "));
    return copy.textContent;
}"""
SETTLE = """async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
}"""
OPEN_FOLDS = """() => {
    document.querySelectorAll("article details").forEach(x => x.open = true);
    document.querySelectorAll(".toggle-hidden").forEach(x => x.classList.remove("toggle-hidden"));
}"""
#: What a chart shows: the values of its visible traces.
SHOWN = "chart => chart.data.filter(x => x.visible !== false).map(x => x.y)"
BAD_ELEMENTS = {
    "bad maths": ".math:not(:has(mjx-container)), mjx-merror, mjx-mtext[style*=red]",
    "a link to the limits that lands elsewhere": "a:text-is('the limits'):not([href*='limits'])",
    "no alt text": "article img:not([alt]), article img[alt=''], article img[alt$='.png']",
    "a warning or an error in a cell": ".output.stderr, .output.traceback",
}
RAW_MARKUP = r"\$|\\[a-z(\[]|\{[a-z:]+\}"
#: A zero with a sign, a missing number, or a bound that says nothing.
SILLY_NUMBER = (
    r"(?<![\w%)])[-−]0(?:\.0+)?(?!\.?\d)|\bnan\b"
    r"|(?:at least|more than|over) 100(?:\.0+)?%|(?:at most|less than|under) 0(?:\.0+)?%"
)
COLOURS = ["faint text", "grey box"]
LAYOUT = [
    "wide formula",
    "shrunk",
    "table cut off",
    "sentence cut off",
    "scrolls on a laptop",
    "broken flag",
    "wider than the screen",
]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, names)), None)
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    with browser.new_page(viewport=PHONE, offline=True) as page:
        yield page


@cache
def ids(path):
    return re.findall(r'\sid="([^"]+)"', path.read_text(encoding="utf-8"))


def faults_of_content(page):
    found = [fault for fault, bad in BAD_ELEMENTS.items() if page.locator(bad).count()]
    prose = page.evaluate(TEXT, "pre, code")
    results = page.evaluate(TEXT, "code, .cell_input, .xr-wrap, .xr-text-repr-fallback")
    found += [f"raw markup: {x}" for x in re.findall(RAW_MARKUP, prose)]
    found += [f"silly number: {x}" for x in re.findall(SILLY_NUMBER, " ".join(results.split()))]
    broken = "images => images.filter(x => !x.naturalWidth).map(x => x.src)"
    found += [f"broken image: {source}" for source in page.eval_on_selector_all("img", broken)]
    for link in map(urlparse, set(page.eval_on_selector_all("a[href]", "x => x.map(a => a.href)"))):
        target, anchor = Path(url2pathname(link.path)), unquote(link.fragment)
        if link.scheme == "file" and not (
            target.exists() and (not anchor or anchor in ids(target))
        ):
            found.append(f"dead link: {link.geturl()}")
    return found


def faults(page, path):
    """The page is loaded once, at its last equation, and then resized and recoloured.

    The theme sets only colours and the width only the layout, so two views cover all four.
    """
    found = []

    def look(*kinds, where):
        page.evaluate(SETTLE)
        listed = page.evaluate("kinds => kinds.map(kind => faults[kind]())", kinds)
        found.extend(f"{kind}: {x} ({where})" for kind, each in zip(kinds, listed) for x in each)

    page.on("pageerror", lambda error: found.append(f"script error: {error}"))
    page.on("requestfailed", lambda request: found.append(f"failed request: {request.url}"))
    equations = ["", *(f"#{x}" for x in ids(path) if x.startswith("equation-"))]
    page.goto(path.as_uri() + equations[-1])
    page.add_script_tag(path=Path(__file__).with_name("faults.js"))
    page.add_style_tag(content="*, *::before { transition: none !important; }")
    look("target out of sight", where="phone")
    page.evaluate(OPEN_FOLDS)
    found += faults_of_content(page)
    look(*COLOURS, *LAYOUT, where="phone, light")
    page.set_viewport_size(LAPTOP)
    page.evaluate("document.documentElement.dataset.theme = 'dark'")
    look(*COLOURS, *LAYOUT, "target out of sight", where="laptop, dark")
    return found


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    found = faults(page, HTML / f"{name}.html")
    assert not found, "\n".join(found)


def test_the_checks_catch_a_faulty_page(page, tmp_path):
    (tmp_path / "bad.html").write_text(
        r"""<!doctype html><div class="bd-header-article" style="position: sticky; top: 0">bar</div>
        <article><span class="math">\(x\)</span> <img src="gone.png">
        <a href="#gone">the limits</a>
        <div class="output stderr">-0.000</div><script>missing()</script>
        <div style="overflow: hidden"><table width="900"><td>wide</td></table></div>
        <p style="overflow: auto"><mjx-math style="display: block; width: 900px">x</mjx-math></p>
        <table style="zoom: 0.45"><td>small</td></table>
        <blockquote style="color: #777; background: #ccc">grey</blockquote>
        <pre style="overflow: auto; width: 50px">a sentence that does not wrap</pre>
        <p style="width: 50px"><code>--before-file</code></p>
        <a class="reference" id="equation-1" href="#equation-1">(1)</a>
        <div style="width: 2000px; height: 2000px"></div></article>"""
    )
    kinds = {fault.split(":")[0] for fault in faults(page, tmp_path / "bad.html")}
    assert kinds == {*COLOURS, *LAYOUT, *BAD_ELEMENTS, "target out of sight"} | {
        *("raw markup", "silly number", "broken image", "dead link"),
        *("script error", "failed request"),
    }


@pytest.mark.parametrize(
    ("text", "silly"),
    [
        ("−0.000 (0.002)", True),
        ("it is -0.0%.", True),
        ("at least 100% of", True),
        ("at most 0.0% of", True),
        ("-0.001 and −0.5, or 1-0", False),
        ("at least 10% and at most 0.5%", False),
    ],
)
def test_which_numbers_are_silly(text, silly):
    assert bool(re.search(SILLY_NUMBER, text)) == silly


@pytest.mark.parametrize("old", REDIRECTS)
def test_old_addresses_redirect(page, old):
    """The new page is not loaded, since `test_page` has done that."""
    new, _, anchor = REDIRECTS[old].partition("#")
    path = HTML / f"{old}.html"
    assert path.with_name(new).exists() and (not anchor or anchor in ids(path.with_name(new)))
    with page.expect_request(f"**/{new}"):
        page.goto(path.as_uri(), wait_until="commit")


@pytest.mark.parametrize("words", ["Kendall's tau", "Kendall's τ"])
def test_a_search_for_a_term_leads_to_the_glossary(page, words):
    page.goto(f"{(HTML / 'search.html').as_uri()}?{urlencode({'q': words})}")
    assert "glossary.html#term-" in page.locator("ul.search a").first.get_attribute("href")


def chart_of(page, name):
    page.goto((HTML / f"chapters/{name}.html").as_uri())
    chart = page.locator(".js-plotly-plot")
    page.evaluate(SETTLE)
    chart.evaluate("chart => chart.scrollIntoView()")
    return chart


def slide(chart, slider, share):
    """Click on a slider's rail, at a share of its length, and wait for the chart to change."""
    rail, before = chart.locator(".slider-rail-touch-rect").nth(slider), chart.evaluate(SHOWN)
    size = rail.bounding_box()
    chart.page.mouse.click(size["x"] + 1 + share * (size["width"] - 2), size["y"] + 8)
    changed = f"([chart, before]) => String(({SHOWN})(chart)) != String(before)"
    chart.page.wait_for_function(changed, arg=[chart.element_handle(), before])
    return np.array(chart.evaluate(SHOWN)[0])


def test_the_slider_over_tau_moves_the_latent_curve(page):
    chart = chart_of(page, "model")
    negative, positive = slide(chart, 0, 0), slide(chart, 0, 1)
    assert (negative >= positive - 1e-9).all() and (negative - positive).max() > 0.3


def test_the_sliders_show_the_stored_cells_of_the_bandwidth_study(page):
    chart, theta = chart_of(page, "rejected"), crlib.load_study("bandwidth")["theta"]
    for slider, share, (size, width) in [(0, 1, (2, -1)), (1, 1, (-1, -1)), (0, 0, (-1, 0))]:
        counts, _ = np.histogram(theta.isel(bandwidth=width, n=size), 40, (-1, 2))
        assert_allclose(slide(chart, slider, share) * theta.sizes["replication"], counts)
