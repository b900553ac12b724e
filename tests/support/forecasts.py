"""Small monthly panels, and forecasts from draws in memory."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.structural.forecasts.scenarios import Read
from macrovol.models.structural.forecasts.settings import ForecastSettings
from macrovol.models.structural.weights import resampled


def frame_of(periods=60, series=3, start="2015-01", seed=0, freq="M"):
    """A stable VAR(2) with correlated shocks."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(periods, series)) @ np.triu(
        np.full((series, series), 0.5) + np.eye(series) / 2
    )
    for t in range(2, periods):
        y[t] += 0.4 * y[t - 1] + 0.2 * np.roll(y[t - 2], 1)
    index = pd.period_range(start, periods=periods, freq=freq).to_timestamp()
    return pd.DataFrame(y - y.mean(axis=0), index, list("abcdefgh")[:series])


def data_of(frame):
    return xr.Dataset(
        {"y": (("time", "series"), frame.to_numpy(copy=True))},
        {"time": frame.index, "series": list(frame)},
    )


def forecaster(settings, data, horizon, *scenarios, **options):
    stated = [{"name": f"s{at}"} | each for at, each in enumerate(scenarios)]
    outlook = Read(horizon=horizon, scenarios=stated, **options)
    built = ForecastSettings(of=settings, draws=1, outlook=outlook).build(data)
    built.require_reachable()
    return built


def block_of(forecast, draws, seed=0):
    draws = [{name: np.array(draw[name], float) for name in forecast.reads} for draw in draws]
    draws = [forecast.convert(draw) for draw in draws] if forecast.convert else draws
    return forecast.simulate(lambda stream: np.random.default_rng([seed, stream]), draws)


def paths_of(block, scenario, variable="forecasts"):
    """(draws, time, series), resampled by the scenario's weights."""
    places = resampled(np.random.default_rng(0), block.log_weights[:, scenario])
    return block.outputs[variable][places, scenario].astype(float)


def records_of(model, count, warmup=0, thin=1, seed=0):
    rng = np.random.default_rng(seed)
    state, records = model.start(rng), []
    for sweep in range(-warmup, count * thin):
        model.advance(rng, state, sweep < 0)
        if sweep >= 0 and sweep % thin == 0:
            records.append({name: np.array(x) for name, x in model.record(state).items()})
    return records


def stacked(records, name):
    return np.array([record[name] for record in records])


def dense_law(draw, lags, initial, periods):
    """The mean and the matrix M of a bvar's next periods, stacked as mean + M ε, by brute force."""
    coefficients, size = draw["coefficients"], initial.shape[1]
    system, constants = np.eye(periods * size), np.tile(coefficients[lags * size], periods)
    for t in range(periods):
        for lag in range(1, lags + 1):
            slopes, rows = (
                coefficients[(lag - 1) * size : lag * size].T,
                slice(t * size, (t + 1) * size),
            )
            if t >= lag:
                system[rows, (t - lag) * size : (t - lag + 1) * size] = -slopes
            else:
                constants[rows] += slopes @ initial[t - lag]
    impact = np.kron(np.eye(periods), np.linalg.cholesky(draw["covariance"]))
    return np.linalg.solve(system, constants), np.linalg.solve(system, impact)


def conditioned(mean, covariance, rows, values):
    gain = np.linalg.solve(rows @ covariance @ rows.T, rows @ covariance).T
    return mean + gain @ (values - rows @ mean), covariance - gain @ rows @ covariance


def assert_normal(sample, mean, covariance):
    """Means and covariances, each within five standard errors."""
    sample, sd = sample.reshape(len(sample), -1), np.sqrt(np.diag(covariance).clip(0))
    error = 5 / np.sqrt(len(sample))
    assert (abs(sample.mean(axis=0) - mean) <= error * sd + 1e-3).all()
    assert (
        abs(np.cov(sample.T) - covariance) <= error * np.sqrt(2) * np.outer(sd, sd) + 1e-3
    ).all()
