"""Damage the sample files at random, and report any that ends in a traceback or takes too long.

PYTHONPATH=tests python tests/support/fuzz_readers.py --seconds 600 --seed 0
"""

import argparse
import itertools
import random
import re
import sys
import time
import traceback
from pathlib import Path

from macrovol.sources.errors import DataError
from macrovol.sources.reading import read_tables
from macrovol.sources.settings import ReadingOptions
from support import layouts
from support.other_formats import excel_xml
from support.panel_files import fred_md, french, g17, levels

SLOW_SECONDS = 5
WORDS = """
    0 1 -1 1e999 -1e308 nan inf 99999 1680 2260 2999 1981.0833333333 1981.9999999999
    2001 2001Q1 2001-01 2001-S1 2001-W53 2001M13 2001:7 31/12/2001 2000-12-31 2260-12-31
    Jan Q1 IV date year month day value series flag <2001> # % " : ² ٣ 1,5 1.2p
"""
CELLS = [*WORDS.split(), "", "", " ", "9" * 5000, "<2260 M12>", "Series Id:", "\0"]
OPTIONS = [
    *[{}] * 8,
    {"first_period": "1990Q2"},
    {"first_period": "2259", "column_names": ["a", "b"]},
    {"column_names": ["a"], "frequency": "annual"},
    {"decimal": ",", "date_order": "day-first", "missing_marks": ["1", "x"]},
]


def samples():
    """Text in every layout that our own parsers take."""
    folder = Path(__file__).parents[1] / "sources" / "user_files"
    paths = sorted(path for path in folder.iterdir() if path.suffix not in (".xlsx", ".mat"))
    contents = [path.read_bytes() for path in paths]
    contents += [write(levels(periods=24)) for write in (fred_md, french, g17)]
    for layout, code in itertools.product(layouts.LAYOUTS, "MQ"):
        rows, _, _ = layout(levels(periods=16, freq=code), str)
        lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
        contents += ["\n".join(lines).encode(), *[excel_xml({"a": rows})] * (code == "Q")]
    return [content.decode() for content in contents]


def damaged(text, others, rng):
    delimiter = max(",;\t ", key=text.count)
    rows = [line.split(delimiter) for line in text.split("\n")]
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = rng.randrange(min(len(rows), rng.choice([3, 1000])))
        row, column = rows[at], rng.randrange(len(rows[at]))
        match rng.randrange(10):
            case 0 | 1:
                row[column] = rng.choice(CELLS)
            case 2:
                row[column] = re.sub(r"\d", lambda _: rng.choice("0129."), row[column], count=2)
            case 3:
                rows[at] = row[: column + 1]
            case 4:
                rows = rng.choice([rows[: at + 1], rows[at:], rows[::-1], rows + rows[at:]])
                rows = [list(each) for each in rows]
            case 5:
                rows = [list(each) for each in itertools.zip_longest(*rows, fillvalue="")]
            case 6:
                rows = [each[:column] + each[column + 1 :] or [""] for each in rows]
            case 7:
                cell = rng.choice(CELLS)[:20]
                rows = [[*each[:column], cell, *each[column + rng.randrange(2) :]] for each in rows]
            case 8:
                beside = [line.split(",") for line in rng.choice(others).split("\n")]
                rows = [a + b for a, b in itertools.zip_longest(rows, beside, fillvalue=[""])]
            case 9:
                rows.insert(at, rng.choices(CELLS, k=len(row)))
    return "\n".join(map(delimiter.join, rows)).encode()


def cases(seed):
    texts = samples()
    for number in itertools.count():
        rng = random.Random(f"{seed} {number}")
        yield damaged(rng.choice(texts), texts, rng), ReadingOptions(**rng.choice(OPTIONS))


def attempt(content, options):
    """Whether the file was read. A refusal is the only error allowed."""
    try:
        for table in read_tables(content, "f", options):
            for name in table.frame:
                table.series(name)
    except DataError:
        return False
    return True


def main():
    import resource

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--gigabytes", type=int, default=3, help="The cap on memory.")
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (arguments.gigabytes << 30,) * 2)
    deadline, read, failures = time.monotonic() + arguments.seconds, 0, 0
    for number, case in enumerate(cases(arguments.seed)):
        start = time.process_time()
        try:
            read += attempt(*case)
            if time.process_time() - start > SLOW_SECONDS:
                raise TimeoutError
        except Exception:
            failures += 1
            print(f"Case {number}:", traceback.format_exc(limit=-3), flush=True)
        if time.monotonic() > deadline:
            break
    print(f"{number + 1:,} files: {read:,} read, {failures} crashed or slow, the rest refused.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
