"""Opens every built page in Chromium, with every request that leaves the disk refused."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest
import yaml
from playwright.sync_api import sync_playwright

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


def faults(browser, path):
    page, found = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: found.append(f"script error: {error}"))
    page.on("requestfailed", lambda request: found.append(f"failed request: {request.url}"))
    page.goto(path.as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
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
    if (source := ROOT / f"{name}.ipynb").exists():
        assert f"_sources/{name}.ipynb" in (HTML / f"{name}.html").read_text()
        assert (HTML / f"_sources/{name}.ipynb").read_text() == source.read_text()


def test_the_checks_catch_a_faulty_page(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        r'<article><span class="math">\(x\)</span><img src="gone.png"><a href="#gone">link</a>'
        "<script>missing()</script></article>"
    )
    kinds = {fault.split(":")[0] for fault in faults(browser, tmp_path / "bad.html")}
    assert kinds >= {"bad maths", "raw markup", "broken image", "dead link", "script error"}
