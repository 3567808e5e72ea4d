"""The manual's site in a browser: its search finds the definitions, and its menu needs no mouse."""

import functools
import http.server
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from tests.report.support import chromium
from tests.support import ROOT

pytestmark = pytest.mark.slow

DEFINITIONS = {
    "channel uses": "channel-uses",
    "level": "level-and-precoding",
    "threshold": "threshold",
    "channel models": "channel-models",
    "SNR of the sum": "snr-of-the-sum-and-mse",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The address of the site. It is built from a copy, so that workers share no folder."""
    tree = tmp_path_factory.mktemp("site")
    for folder in (".ci", "docs", "examples"):
        shutil.copytree(ROOT / folder, tree / folder)
    for name in ("README.md", "LICENSE", "CITATION.cff", "zensical.toml"):
        shutil.copy(ROOT / name, tree)
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    subprocess.run([tree / ".ci/manual"], env=os.environ | {"PATH": path}, check=True)

    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tree / "build/manual")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.mark.parametrize(("term", "anchor"), DEFINITIONS.items())
def test_a_search_has_the_definition_among_its_first_three_hits(browser, site, term, anchor):
    with browser.new_page(viewport={"width": 1200, "height": 800}) as page:
        page.goto(f"{site}/docs/tutorial.html")
        page.click(".md-search__button")
        page.get_by_role("combobox").fill(term)
        hits = page.locator("ol li a[href*='?h=']")
        hits.first.wait_for()
        targets = hits.evaluate_all("(links) => links.map((link) => link.pathname + link.hash)")
        assert f"/docs/concepts.html#{anchor}" in targets[:3]


@pytest.mark.parametrize(("width", "key"), [(400, "Enter"), (1200, "Space")])
def test_the_keyboard_opens_the_menu_and_follows_it(browser, site, width, key):
    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        page.goto(f"{site}/docs/tutorial.html")
        menu = page.locator(".md-sidebar--primary")
        for _ in ("the link that skips the header", "the menu's button"):
            page.keyboard.press("Tab")
        assert not menu.is_visible()

        page.keyboard.press(key)
        assert menu.is_visible()
        assert page.locator("button[for=__drawer]").get_attribute("aria-expanded") == "true"
        page.keyboard.press("Escape")
        assert not menu.is_visible()

        page.keyboard.press(key)
        for _ in ("Start here", "Concepts", "Tutorial", "Finding your study", "Guides"):
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        menu.get_by_role("link", name="Comparing runs").wait_for()
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.wait_for_url(f"{site}/docs/comparing.html")
