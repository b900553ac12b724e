"""On data simulated from each model, its forecast bands cover the future as often as they say.

A replication draws the parameters from the prior, simulates, and estimates on all but the last
eight periods. Its chain starts at the truth, which is as good as a draw from the posterior.
"""

import numpy as np
import pytest

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.hivar.settings import HivarSettings
from macrovol.sources.blank import blank_panel
from macrovol.sources.settings import BlankSettings
from support import svmvar
from support.forecasts import block_of, forecaster

pytestmark = pytest.mark.slow

AHEAD, DRAWS, REPLICATIONS = 8, 19, 150
SV = {
    "triangle_variance": 0.5,
    "volatility_variance": 0.3,
    "persistence": 0.7,
    "persistence_sd": 0.05,
}
SV |= {"volatility_intercept_variance": 0.05, "tightness": 0.15}
TAILS = SV | {"errors": "student-t", "outliers": True, "covariance": "diagonal"}
BVAR = {"lags": 2, "constant": False, "own_lag": 0.4, "horizon": 0}
HIVAR = {"unnamed": 1, "shocks": "gaussian", "priors": "fixed", "lags": 2, "sector_lags": 1}
HIVAR |= {"feedback_lags": 1, "own_lag": 0.4, "lag_variance": 0.03, "sector_lag_sd": 0.2}
CLASSES = svmvar.panel("mMFf", 44)


def blank(**shape):
    return blank_panel(BlankSettings(periods=44, start="2017-06", **shape or {"series": 3}))


CASES = {
    "bvar": (BvarSettings(**BVAR, tightness=0.1, pandemic=True), blank()),
    "bvar-sv": (BvarSvSettings(**SV), blank()),
    "tails and gaps": (BvarSvSettings(**TAILS), blank(series=3, gaps=0.1)),
    "order-invariant": (BvarSvSettings(**SV, order_invariant=True), blank()),
    "gfsv": (GfsvSettings(**SV, factor_variance=0.1, feedback_sd=0.01), blank()),
    "svmvar": (svmvar.settings_for(CLASSES, "time-varying"), CLASSES),
    "hivar": (HivarSettings(**HIVAR), blank(groups={"aggregate": 3}, sectors=2)),
    "hcsv": (HcsvSettings(variant="M3", factors=0), blank(groups={"a": 3, "b": 3}, controls=1)),
}


def ranks(settings, data):
    """Of the outcomes (replication, period, series) among the forecasts, or NaN if missing."""
    short, rng = data.isel(time=slice(-AHEAD)), np.random.default_rng(0)
    whole, early = settings.build(data), settings.build(short)
    if settings.kind == "svmvar":  # its tight prior on the drifts is centred on the panel
        whole.prior = early.prior
    for number in range(REPLICATIONS):
        y = None
        while y is None or np.nanmax(abs(y[:-AHEAD])) > 1e6:  # what is to come must not decide
            y = whole.simulate(rng, truth := whole.draw_prior(rng))
        model = early.observe(y[:-AHEAD])
        state, records = early.draw_prior(rng), []
        for name, values in state.items():
            state[name] = np.array(truth[name][tuple(map(slice, values.shape))])
        for sweep in range(-20, 2 * DRAWS):
            model.advance(rng, state, False)
            if sweep >= 0 and sweep % 2:
                records.append({name: np.array(x) for name, x in model.record(state).items()})
        seen = short.assign(y=short["y"].copy(data=y[:-AHEAD]))
        paths = block_of(forecaster(settings, seen, AHEAD), records, number).outputs["forecasts"][
            :, 0
        ]
        outcomes = (truth["log_uncertainty"] if settings.kind == "hcsv" else y)[-AHEAD:, :3]
        yield np.where(np.isnan(outcomes), np.nan, (paths[..., :3] < outcomes).sum(axis=0))


@pytest.mark.parametrize("case", CASES)
def test_bands_have_their_nominal_coverage(case):
    found = np.array(list(ranks(*CASES[case])))
    known = np.isfinite(found).any(axis=(0, 2))
    for period in (0, AHEAD - 1):
        assert known[period]
        for outside, level in ((1, 0.9), (3, 0.7)):
            own = np.ma.masked_invalid(found[:, period])
            shares = ((own >= outside) & (own <= DRAWS - outside)).mean(axis=1)
            error = shares.std() / np.sqrt(REPLICATIONS)
            assert shares.mean() == pytest.approx(level, abs=3.7 * error), (period, level)
            print(f"{case}, {period + 1} ahead: {shares.mean():.0%} of {level:.0%} ± {error:.1%}")
