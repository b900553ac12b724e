"""Time the reading of a wide text file, with its dates down the side and across the top.

    python benchmarks/reading.py

The time for each cell should not grow with the number of series, nor with that of periods.
"""

import sys
import time

import numpy as np
import pandas as pd
from options import parser

from macrovol.sources.reading import read_tables

SIZES = [(1250, 250), (1250, 1000), (5000, 250), (5000, 1000)]
MOST_GROWTH = 1.5  # of the time for each cell, from any smaller file to the largest


def seconds_per_cell(series: int, periods: int, across: bool) -> float:
    values = 100 + np.random.default_rng(0).standard_normal((periods, series)).round(3)
    index = pd.period_range("1940-01", periods=periods, freq="M")
    frame = pd.DataFrame(values, index, [f"s{number}" for number in range(series)])
    content = (frame.T if across else frame).to_csv(float_format="%.3f").encode()
    start = time.process_time()
    (table,) = read_tables(content, "wide.csv")
    seconds = time.process_time() - start
    np.testing.assert_allclose(table.frame, frame)
    print(
        f"dates {'across' if across else 'down':6} {series:5} series {periods:5} periods "
        f"{seconds:6.2f} s {1e6 * seconds / frame.size:5.2f} µs a cell"
    )
    return seconds / frame.size


def main() -> None:
    is_tiny = parser(__doc__).parse_args().tiny
    for across in (False, True):
        sizes = [(3, 20), (5, 30)] if is_tiny else SIZES
        *smaller, largest = (seconds_per_cell(*size, across) for size in sizes)
        if not is_tiny and largest > MOST_GROWTH * min(smaller):
            sys.exit("The time grows faster than the file.")


if __name__ == "__main__":
    main()
