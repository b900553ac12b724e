"""Small vintages in FRED-MD's layout, and a study that follows them."""

import numpy as np
import pandas as pd

from macrovol.sources.archive import Archive

SERIES = ["INDPRO", "IPMAT", "IPFUELS", "PAYEMS", "USCONS", "WPSID61"]
MONITOR = f"""\
name = "monitor"

[model]
kind = "hcsv"
variant = "M3"

[sampler]
chains = 2
warmup = 200
draws = 600
thin = 4

[data]
transform = "published"
start = "2015-01"
controls = {{ source = "fred-md", factors = 1, lag = 1 }}
series = [{{ source = "fred-md", names = {SERIES} }}]
"""


def write_monitor(folder, extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "monitor.toml").write_text(MONITOR + extra)
    return folder / "monitor.toml"


def levels(vintage):
    """The data of a vintage, which ends in the month before it. April 2020 is turbulent."""
    months = pd.period_range("2014-01", "2021-12", freq="M")
    growth = 0.01 * np.random.default_rng(0).normal(size=(len(months), len(SERIES) + 2))
    growth[months == "2020-04"] *= 12
    frame = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), months, [*SERIES, "RPI", "M2SL"])
    return frame[months < pd.Period(vintage)].copy()


def as_fred_md(frame):
    dates = [f"{month.month}/1/{month.year}" for month in frame.index]
    heading, rows = frame.set_axis(dates).to_csv(index_label="sasdate").split("\n", 1)
    return f"{heading}\nTransform:{',5' * frame.shape[1]}\n{rows}".encode()


def fred_qd_vintage(label):
    """A FRED-QD file that ends in the quarter before its release."""
    quarters = pd.period_range(end=pd.Period(label, "M").asfreq("Q") - 1, periods=20)
    values = np.random.default_rng(int(label[-2:])).uniform(90, 110, len(quarters))
    rows = [f"{3 * q.quarter}/1/{q.year},{v:.2f}" for q, v in zip(quarters, values, strict=True)]
    return "\n".join(["sasdate,GDPC1", "factors,1", "transform,5", *rows, ""]).encode()


def archive_with(root, *vintages, change=lambda frame: frame):
    archive = Archive(root, offline=True)
    for vintage in vintages:
        archive.add("fred-md", vintage, {f"{vintage}.csv": as_fred_md(change(levels(vintage)))})
    return archive


def publish(publisher, files):
    """List these files, by name, on a loopback publisher's index page, and serve them."""
    links = ""
    for name, content in files.items():
        publisher.serve(f"/FRED_MD/monthly/{name}", content)
        links += f'<a href="{publisher.url}/FRED_MD/monthly/{name}">{name}</a>'
    publisher.serve("/FRED_MD_INDEX", f"<!DOCTYPE html><html><body>{links}</body></html>".encode())
