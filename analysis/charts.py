"""Charts of stored draws."""

import io

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrovol.analysis.recessions import RECESSIONS
from macrovol.storage.run import Run

INK = "#1f4e79"
MOST_PANELS = 12


def _panel(axes: Axes, log_variance: xr.DataArray, title: str) -> None:
    time = log_variance["time"].values
    draws = np.exp(log_variance.values.reshape(-1, len(time)) / 2)
    lowest, low, median, high, highest = np.quantile(draws, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    for peak, trough in RECESSIONS:
        axes.axvspan(np.datetime64(peak), np.datetime64(trough), color="0.88", linewidth=0)  # type: ignore[arg-type]
    axes.fill_between(time, lowest, highest, color=INK, alpha=0.15, linewidth=0)
    axes.fill_between(time, low, high, color=INK, alpha=0.25, linewidth=0)
    axes.plot(time, median, color=INK, linewidth=1.2)
    axes.set_xlim(time[0], time[-1])
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def uncertainty_chart(run: Run, title: str) -> bytes:
    """A PNG of each component of uncertainty, with each group's total beside it."""
    posterior = run.posterior
    components = list(posterior["component"].values)[:MOST_PANELS]
    groups = list(posterior["group"].values) if "total_log_uncertainty" in posterior else []
    groups = [name for name in groups if name in components]
    figure = Figure(figsize=(11, 1 + 1.9 * len(components)), layout="constrained")
    grid = figure.add_gridspec(len(components), 2)
    for row, name in enumerate(components):
        draws = posterior["log_uncertainty"].sel(component=name)
        if name in groups:
            _panel(figure.add_subplot(grid[row, 0]), draws, f"{name}: own part")
            total = posterior["total_log_uncertainty"].sel(group=name)
            _panel(figure.add_subplot(grid[row, 1]), total, f"{name}: total")
        else:
            _panel(figure.add_subplot(grid[row, :]), draws, name)
    if not run.attrs["convergence"]["converged"]:
        title += " (NOT CONVERGED)"
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    figure.supxlabel(
        "Uncertainty is exp(v / 2): posterior median with 68% and 90% bands. Grey: US recessions.",
        fontsize=9,
        color="0.35",
    )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()
