"""A selection as a file: its chart, or its numbers."""

import io

import pandas as pd

from macrovol.analysis import charts, export
from macrovol.analysis.variable_chart import variable_chart
from macrovol.browse.choice import Choice

NARROW = 3.6  # inches: a chart for a phone
CHARTS = {"svg": "image/svg+xml", "png": "image/png", "pdf": "application/pdf"}
TABLES = {
    "csv": "text/csv",
    "json": "application/json",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def table_file(frame: pd.DataFrame, kind: str) -> bytes:
    file = io.BytesIO()
    export.WRITERS[f".{kind}"]([frame], file)
    return file.getvalue()


def numbers(choice: Choice) -> pd.DataFrame:
    """A row for each run and element, with the run's verdict, since a file travels alone."""
    tables = []
    for name, each in choice.plotted.items():
        result = each.summary if each.has_draws else each.values.to_dataset(name="value")
        frame = pd.concat(export.frames(result))
        about = {"run": name, "id": each.values.attrs["run"], "status": each.values.attrs["status"]}
        for at, (key, value) in enumerate((about | {"converged": each.converged}).items()):
            frame.insert(at, key, value)
        tables.append(frame)
    return pd.concat(tables, ignore_index=True)


def chart_file(choice: Choice, kind: str, is_narrow: bool) -> bytes:
    with charts.house_style(choice.recessions):
        figure = variable_chart(choice.plotted, NARROW if is_narrow else charts.WIDTH)
        return charts.render(figure, kind)
