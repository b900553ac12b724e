"""The code and the methods pages point at each other, and neither points at nothing."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "docs" / "methods").glob("*.md")}
SOURCES = [path for folder in ("kernels", "models") for path in (ROOT / folder).rglob("*.py")]


def test_every_section_that_a_docstring_cites_exists():
    code = " ".join(" ".join(path.read_text("utf-8") for path in SOURCES).split())
    cited = re.findall(r'docs/methods/(\w+\.md), "([^"]+)"', code)
    assert len(cited) == code.count("docs/methods/") > 0
    assert not [(page, name) for page, name in cited if f"# {name}\n" not in PAGES.get(page, "")]


def test_every_file_that_a_page_names_exists():
    named = set(re.findall(r"`([\w/]+\.py)`", "".join(PAGES.values())))
    paths = [path.as_posix() for path in SOURCES]
    assert named
    assert not [name for name in named if not any(path.endswith(f"/{name}") for path in paths)]
