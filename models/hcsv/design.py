"""From labelled data to the kernels' arrays, with the checks that the kernels leave out."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import xarray as xr

from macrovol.kernels.hcsv.structures import Panel
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import Array, ModelError, labels_of, values_of

FEWEST_PERIODS = 24  # the variances' prior has shape T / 10, and needs 2 for a finite variance
COMMON = "common"


@dataclass(frozen=True)
class Design:
    """The panel and its labels. `anchors` are the series that name the latent factors."""

    panel: Panel
    series: list[str]
    controls: list[str]
    groups: list[str]
    components: list[str]
    anchors: list[int]
    notes: list[str]


def with_values(panel: Panel, y: Array) -> Panel:
    observed = np.isfinite(y).astype(float)
    counts = np.vstack([np.zeros(panel.membership.shape[1]), observed @ panel.membership])
    return panel._replace(values=np.nan_to_num(y), observed=observed, counts=counts)


def principal_loadings(panel: Panel, count: int) -> tuple[Array, Array]:
    """Least-squares loadings on the controls (m, N), and on the residuals' components (r, N)."""
    controls = panel.controls[1:]
    slopes = np.linalg.lstsq(controls, panel.values, rcond=None)[0]
    residuals = (panel.values - controls @ slopes) * panel.observed
    _, lengths, directions = np.linalg.svd(residuals, full_matrices=False)
    return slopes, lengths[:count, None] * directions[:count]


def make_design(settings: HcsvSettings, data: xr.Dataset) -> Design:
    y = values_of(data, "y")
    periods, size = y.shape
    series = labels_of(data, "series")
    labels = labels_of(data, "group") if "group" in data else []
    groups = list(dict.fromkeys(labels))
    use_controls = settings.has_controls and "controls" in data
    controls = values_of(data, "controls") if use_controls else np.empty((periods, 0))
    _check(settings, y, series, groups, controls.shape[1])

    if groups:
        membership = np.equal.outer(labels, groups).astype(float)
        totals = np.hstack([np.ones((len(groups), 1)), np.eye(len(groups))])
    else:
        membership, totals = np.ones((size, 1)), np.ones((1, 1))
    padded = np.vstack([np.zeros(controls.shape[1]), controls])
    panel = with_values(Panel(y, y, padded, membership, totals, counts=y), y)
    return Design(
        panel=panel,
        series=series,
        controls=labels_of(data, "control") if use_controls else [],
        groups=groups or ["all"],
        components=[COMMON, *groups],
        anchors=_anchors(settings, panel, series),
        notes=_notes(settings, data, groups),
    )


def _check(
    settings: HcsvSettings, y: Array, series: list[str], groups: list[str], controls: int
) -> None:
    periods, size = y.shape
    factors = int(settings.factors)
    if periods < FEWEST_PERIODS:
        raise ModelError(
            f"The sample has {periods} periods, and hcsv needs at least {FEWEST_PERIODS}. "
            "Widen data.start and data.end."
        )
    if factors >= min(size, periods - controls):
        raise ModelError(
            f"{factors} latent factors are too many for {size} series over {periods} periods. "
            'Lower model.factors, or choose model.variant = "M3".'
        )
    if COMMON in groups:
        raise ModelError(f'"{COMMON}" names the component that all groups share. Rename the group.')
    for name, count in zip(series, np.isfinite(y).sum(axis=0), strict=True):
        if count <= controls + factors + 1:
            raise ModelError(
                f'Series "{name}" has {count} observations for {controls + factors} loadings. '
                f'Drop it with data.exclude = ["{name}"], or widen the sample.'
            )


def _anchors(settings: HcsvSettings, panel: Panel, series: list[str]) -> list[int]:
    count = int(settings.factors)
    if settings.anchors:
        named = {name for name in settings.anchors if name in series}
        if not len(named) == len(settings.anchors) == count:
            raise ModelError(
                f"model.anchors must name {count} different series of the panel, one for each "
                f"latent factor, but it is {list(settings.anchors)}."
            )
        return [series.index(name) for name in settings.anchors]
    if settings.priors == "paper" or count == 0:
        return list(range(count))
    # A series that barely loads on a factor cannot fix its sign, and chains then disagree.
    pivots = scipy.linalg.qr(principal_loadings(panel, count)[1], mode="r", pivoting=True)[1]
    return [int(index) for index in pivots[:count]]


def _notes(settings: HcsvSettings, data: xr.Dataset, groups: list[str]) -> list[str]:
    notes = []
    if settings.has_controls and "controls" not in data:
        notes.append(f"The data has no controls, so {settings.variant} runs without them.")
    if len(groups) == 1:
        notes.append(
            "With one group, only the prior tells common from group uncertainty. "
            "Read the total, or leave the groups out."
        )
    return notes
