"""Users' text stays text: no control code in a terminal, formula in a sheet or macro in LaTeX."""

import re

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
# Where the decimal mark is a comma, a spreadsheet starts a new cell at each semicolon.
FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')
LATEX = str.maketrans(
    {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}
    | {symbol: f"{{{symbol}}}" for symbol in "[]*"}  # after \\, these would start its options
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "–": "--",
    }
)


def printable(text: str) -> str:
    """The text with each control character spelled out."""
    return CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def csv_text(text: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe as text."""
    return FORMULA.sub(r"\1'", printable(text))


def latex_text(text: str) -> str:
    return printable(text).translate(LATEX)
