"""A MkDocs hook that brings in the pages which live outside docs/, such as the README."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
    "CITATION.cff": "CITATION.cff",
    "app/presets/fred-md-2026-08.md": "demo-data.md",
    "app/study.schema.json": "study.schema.json",
}
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")  # the path in a relative link


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, address in OUTSIDE.items():
        files.append(File.generated(config, address, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository. Point them at the same files in the site."""
    here = page.file.src_uri
    source = {address: path for path, address in OUTSIDE.items()}.get(here, f"docs/{here}")

    def moved(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if path not in OUTSIDE and not path.startswith("docs/"):
            return link[0]
        address = OUTSIDE.get(path, path.removeprefix("docs/"))
        return posixpath.relpath(address, posixpath.dirname(here) or ".")

    return LINK.sub(moved, markdown)
