"""An hcsv draw's uncertainty as a VAR(1), which lets it be forecast like any other series.

Its series are each component's log uncertainty v, and then each group's total. Their levels are
exp(v / 2).
"""

import numpy as np
import xarray as xr

from macrovol.models.hcsv.design import COMMON
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import Array, Draw, labels_of
from macrovol.models.structural.form import Adapter, Form, System


class HcsvAdapter(Adapter):
    initial = 1
    reads = ("log_uncertainty", "transition", "variance")

    def __init__(self, settings: HcsvSettings, data: xr.Dataset) -> None:
        groups = list(dict.fromkeys(labels_of(data, "group") if "group" in data else ()))
        self.shocks, own = [COMMON, *groups], np.eye(1 + len(groups))
        self.sums = np.vstack([own, own[0] + own[1:]])
        names = [*self.shocks, *(f"{group} (total)" for group in groups)]
        self.data = xr.Dataset(
            {
                "y": (("time", "series"), np.full((data.sizes["time"], len(names)), np.nan)),
                "transform": ("series", np.full(len(names), "log", dtype=object)),
                "multiplier": ("series", np.full(len(names), 2.0)),
            },
            {"time": data["time"], "series": np.array(names, dtype=object)},
        )

    def form(self, draw: Draw) -> Form:
        path, transition, sd = draw["log_uncertainty"], draw["transition"], draw["variance"] ** 0.5
        slopes = self.sums @ transition @ np.eye(*self.sums.T.shape)
        system = System(np.zeros(len(slopes)), slopes[None], self.sums * sd)
        shocks = (path[1:] - path[:-1] @ transition.T) / sd
        return Form(system, path @ self.sums.T, shocks, np.ones(len(sd)))

    def moved(self) -> Array:
        return self.sums > 0
