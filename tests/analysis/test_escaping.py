import pandas as pd
import pytest

from macrovol.analysis.escaping import csv_text, latex_text, printable
from macrovol.analysis.recessions import recession_share


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=A1", "'=A1"),
        (" +1", "' +1"),
        ("-x", "'-x"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("a;=A1", "a;'=A1"),
        ("a\r=A1", r"a\r=A1"),
        ("variant=M1", "variant=M1"),
    ],
)
def test_no_cell_is_a_formula(text, cell):
    assert csv_text(text) == cell


def test_control_codes_are_spelled_out():
    assert printable("é\x1b[2J\n") == r"é\x1b[2J\n"


def test_latex_has_no_macro_of_the_users():
    assert latex_text(r"\input{x} & ~") == r"\textbackslash{}input\{x\} \& \textasciitilde{}"


def test_a_recession_runs_from_the_month_after_its_peak():
    shares = recession_share(pd.period_range("2019Q4", "2020Q3", freq="Q"))
    assert list(shares) == pytest.approx([0, 1 / 3, 1 / 3, 0])
