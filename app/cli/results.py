"""Print the results of queries, and the warnings that come with them."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from macrovol.analysis import export
from macrovol.analysis.escaping import printable
from macrovol.storage.errors import StoreError

MOST_TABLE_ROWS = 100_000
DATED = {"time", "origin"}


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Say each warning once, as a sentence on standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                tell(f"Warning: {message}")


def print_frame(frame: pd.DataFrame) -> None:
    """Aligned columns, padded here because Rich takes a second for each thousand rows."""
    columns = []
    for name, column in export.with_text(frame, printable).items():
        pattern = "#.5g" if column.dtype.kind == "f" else ""
        cells = [name, *("" if pd.isna(value) else format(value, pattern) for value in column)]
        width, pad = max(map(len, cells)), str.rjust if column.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def emit(result: xr.Dataset, form: str, output: Path | None) -> None:
    if output:
        export.write_file(result, output)
        tell(f"Wrote {output}")
    else:
        export.WRITERS[f".{form}"](export.frames(result), sys.stdout.buffer)
        sys.stdout.buffer.flush()


def print_result(result: xr.Dataset, frequency: str | None) -> None:
    """A table for people, with periods such as 2009Q1 if the frequency is known."""
    if (rows := export.row_count(result)) > MOST_TABLE_ROWS:
        raise StoreError(
            f"The result has {rows:,} rows, too many for a table. Narrow it with --sel, or use "
            "--format csv or --output FILE."
        )
    frame = pd.concat(export.frames(result))
    for name in DATED.intersection(frame) if frequency else ():
        frame[name] = frame[name].dt.to_period(frequency).astype(str).to_numpy(object)
    print_frame(frame)
