"""What the sampler benchmark measures: each model at its paper's size, and its NumPy rival."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import numpy_hcsv
import numpy_hivar
import numpy_svmvar
import numpy_triangular
import panels
import xarray as xr
from timing import Step

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Array, ModelSettings, State
from macrovol.models.svmvar.settings import SvmvarSettings


@dataclass(frozen=True)
class Case:
    settings: ModelSettings
    simulated: Callable[[int, int], xr.Dataset]  # given the multiples of series and of periods
    real: Callable[[str], xr.Dataset] | None  # given an archive
    rival: Callable[[Any], Step] | None  # given the model
    headline: Callable[[State], Array]
    sweep: str | None  # the name under which the model finds its sweep, whose steps are timed
    sweeps: int  # of each of two chains
    batch: int  # the sweeps that are timed together
    tenfold: dict[str, Any] = field(default_factory=dict)  # other settings for the larger panels

    def data(self, archive: str | None) -> xr.Dataset:
        return self.real(archive) if archive and self.real else self.simulated(1, 1)


COUNTRIES = (
    partial(panels.volatile, 129, 19),
    partial(panels.of_preset, "international-uncertainty"),
)
BVAR_SV = Case(
    BvarSvSettings(covariance="diagonal"),
    *COUNTRIES,
    lambda model: partial(numpy_triangular.sweep_bvar_sv, model),
    lambda state: state["paths"],
    "macrovol.models.bvar_sv.model.sweep_bvar_sv",
    sweeps=1000,
    batch=50,
)
HIVAR = Case(
    panels.HIVAR,
    partial(panels.sectors, 3),
    None,
    lambda model: numpy_hivar.Sampler(model.panel, model.prior),
    lambda state: state["shocks"][: len(panels.HIVAR.named)],
    "macrovol.models.hivar.model.sweep",
    sweeps=300,
    batch=20,
)
CASES = {
    "hcsv": Case(
        panels.HCSV,
        panels.industries,
        partial(panels.of_preset, "sectoral-uncertainty"),
        lambda model: lambda rng, state: numpy_hcsv.sweep(rng, model.panel, model.prior, state),
        lambda state: state["log_uncertainty"][1:],
        "macrovol.models.hcsv.model.sweep",
        sweeps=1500,
        batch=50,
    ),
    "gfsv": Case(
        GfsvSettings(),
        *COUNTRIES,
        lambda model: partial(numpy_triangular.sweep_gfsv, model),
        lambda state: state["states"],
        "macrovol.models.gfsv.model.sweep_gfsv",
        sweeps=1500,
        batch=50,
    ),
    "bvar-sv": BVAR_SV,
    "bvar-sv-full": replace(
        BVAR_SV,
        settings=BvarSvSettings(),
        rival=None,
        headline=lambda state: np.linalg.inv(state["precision"]),
    ),
    "bvar-sv-monthly": replace(
        BVAR_SV,
        settings=BvarSvSettings(covariance="diagonal", lags=6),
        simulated=partial(panels.volatile, 720, 20),
        real=panels.fred_md,
        sweeps=200,
        batch=10,
        tenfold={"lags": 1},
    ),
    "bvar": Case(
        BvarSettings(),
        partial(panels.volatile, 191, 9),
        None,
        None,
        lambda state: state["coefficients"],
        None,
        sweeps=1000,
        batch=50,
    ),
    "svmvar": Case(
        SvmvarSettings(classification="fixed"),
        panels.macro_and_financial,
        partial(panels.of_preset, "macro-financial-uncertainty"),
        lambda model: lambda rng, state: numpy_svmvar.sweep(rng, model.data, model.prior, state),
        lambda state: state["log_uncertainty"][2:],
        "macrovol.models.svmvar.model.sweep",
        sweeps=310,
        batch=31,  # one sweep in 31 takes the Savage-Dickey ratio
        tenfold={"lags": 1},  # with six lags, 300 series would need 5 GB
    ),
    "hivar": HIVAR,
    "hivar-gaussian": replace(
        HIVAR, settings=panels.HIVAR.model_copy(update={"shocks": "gaussian"})
    ),
}
