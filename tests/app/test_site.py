"""The manual builds as a site with no warning, and a browser needs nothing from elsewhere."""

import functools
import os
import re
import shutil
import subprocess
import sys
import threading
import tomllib
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from support.browser import browser_page

ROOT = Path(__file__).parents[2]
# What a browser fetches unasked: any src, a link's href, and a style sheet's url or import.
FETCHED = re.compile(
    r"""(?:\bsrc=|<link[^>]*\bhref=|url\(|@import )["']?((?:https?:)?//[^"')> ]+)"""
)
# TeX, a table or a list that was left as it was written.
RAW = re.compile(r"(?m)(?:\$|\\[a-zA-Z(\[]|\|---|^ *(?:-|1\.) ).{0,40}")


def build(config, target):
    return subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--config-file", config, "--site-dir", target],
        env=os.environ | {"NO_MKDOCS_2_WARNING": "1"},
        capture_output=True,
        text=True,
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    result = build(ROOT / "mkdocs.yml", folder)
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr.lower()
    return folder


@pytest.fixture
def address(site):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.mark.slow
def test_no_page_names_an_outside_file_or_leaves_markup_undrawn(site):
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert len(files) > len(list(ROOT.glob("docs/**/*.md")))
    for file in files:
        text = file.read_text("utf-8")
        assert not FETCHED.findall(text), file
        if article := re.search(r"(?s)<article.*</article>", text):
            prose = re.sub(r"(?s)<code.*?</code>|\$MACROVOL_", "", article[0])
            assert not RAW.findall(prose), file


@pytest.mark.slow
def test_a_browser_searches_and_draws_with_no_outside_request(address):
    with browser_page() as (page, trouble):
        outside = []
        page.context.route(
            lambda url: not url.startswith(address),
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        page.goto(address)
        page.locator("[name=query]").press_sequentially("narrative")
        page.locator(".md-search-result__link[href*='identification.html']").first.wait_for()
        page.goto(f"{address}api.html")
        assert "Dates down and series across" in page.inner_text("article")
        page.set_viewport_size({"width": 375, "height": 700})
        for path in ("tutorial", "study-files", "api", "methods/shared", "bvar"):
            page.goto(f"{address}{path}.html")
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
        base, subscript = (page.locator("msub").first.locator("> *").nth(i) for i in (0, 1))
        assert subscript.bounding_box()["y"] > base.bounding_box()["y"]
    assert not outside
    assert not trouble


@pytest.mark.slow
def test_a_wrong_link_anchor_or_equation_stops_the_build(tmp_path):
    shutil.copytree(ROOT / "docs/site", tmp_path / "docs/site")
    (tmp_path / "docs/index.md").write_text("[a](gone.md) [b](index.md#nowhere) $\\unheard x$\n")
    (tmp_path / "mkdocs.yml").write_text(
        f"INHERIT: {ROOT / 'mkdocs.yml'}\nhooks: [docs/site/equations.py]\n"
        "nav: [index.md]\nplugins: []\nwatch: []\n"
    )
    result = build(tmp_path / "mkdocs.yml", tmp_path / "site")
    warnings = "".join(line for line in result.stderr.splitlines() if "WARNING" in line)
    assert result.returncode
    assert all(fault in warnings for fault in ("gone.md", "#nowhere", "unheard"))


def test_the_citation_and_the_workflow_are_valid():
    workflow, citation = ROOT / ".github/workflows/ci.yml", ROOT / "CITATION.cff"
    for schema, file in (("github-workflows", workflow), ("citation-file-format", citation)):
        checker = [sys.executable, "-m", "check_jsonschema", "--default-filetype", "yaml"]
        subprocess.run([*checker, "--builtin-schema", f"vendor.{schema}", file], check=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert yaml.safe_load(citation.read_text("utf-8"))["version"] == project["version"]
