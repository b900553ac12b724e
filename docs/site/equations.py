"""A MkDocs hook that turns TeX into MathML, which browsers draw with no script or web font."""

import html
import logging
import re

from math_core import LatexError, LatexToMathML
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.equations")
convert = LatexToMathML().convert_with_local_state
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, tex = found[1], html.unescape(found[2])
        try:
            return f'<{tag} class="arithmatex">{convert(tex, displaystyle=tag == "div")}</{tag}>'
        except LatexError as error:
            log.warning("%s: cannot draw %s\n%s", page.file.src_uri, tex, error)
            return found[0]

    return EQUATION.sub(drawn, content)
