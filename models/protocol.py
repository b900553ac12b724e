"""What a model gives to the driver, the flows and the tests.

A model is a `ModelSettings`, which is light enough to validate a study file with, and the `Model`
that it builds for a data set. Data is an xarray Dataset with `y(time, series)`, and whatever else
the model reads, such as `group(series)` and `controls(time, control)`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array = NDArray[Any]

# All that a chain carries from sweep to sweep, tuning included. Arrays of any numeric type.
State = dict[str, Array]
Draw = Mapping[str, Array]  # a model's stored variables, by name
Built = TypeVar("Built")
RATES = "acceptance_rate"
NOTHING: Mapping[str, Array] = MappingProxyType({})


def named(address: str) -> Any:
    """What "MODULE:NAME" names. Settings name their model's parts so, and import none of them."""
    return resolve_name(address)


class ModelError(ValueError):
    """The settings do not suit the data. The message names the remedy."""


class NumericalError(ArithmeticError):
    """A step gave numbers that are not finite. Running it again would fail again."""


def broken_step(error: ArithmeticError, coords: Mapping[str, Any]) -> NumericalError:
    """Put a kernel's `NotFinite` into words."""
    step, dimension, index = error.args
    label = coords[dimension][index]
    return NumericalError(f'the step "{step}" broke down at {dimension} "{label}"')


@dataclass(frozen=True)
class Output:
    """A stored variable, with its dimensions after (chain, draw).

    An output with `max_rhat` is a headline quantity, which decides the convergence verdict. Its
    moments leave out the draws in which the output that `unless` names is 1.
    """

    dims: tuple[str, ...]
    meaning: str
    kept: Literal["draws", "moments", "both"] = "draws"
    group: Literal["posterior", "sample_stats"] = "posterior"
    max_rhat: float | None = None
    checked: bool = True  # whether its chains are diagnosed
    unless: str | None = None


def drawn_outputs(outputs: Mapping[str, Output]) -> list[str]:
    """The parameters that every stored run has draws of."""
    return [
        k for k, output in outputs.items() if (output.kept, output.group) == ("draws", "posterior")
    ]


@dataclass(frozen=True)
class Assessment:
    """A model's own reading of a finished run. Any problem fails the convergence verdict."""

    scores: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Assumptions:
    """What a model expects of its data, which the cautions hold the data against.

    An array has a value for each series. `remedies` are changes to a study that mend a caution in
    this model, by the name of its check.
    """

    lags: int = 0
    regressors: int = 0  # of its longest equation
    least_periods: int = 30  # after the initial lags, for the data to outweigh the priors
    blocks: Sequence[Array] = ()  # the series that share a covariance matrix; all, if empty
    own_lag: Array | float = 0.0  # the prior mean of a series' own first lag; NaN if it is loose
    own_lag_sd: float = 0.0
    constant: bool = True
    # The range of residual s.d.s that its priors suit, from autoregressions with `scale_lags`.
    scales: tuple[Array | float, Array | float] | None = None
    scale_ratio: float = np.inf  # of the largest to the smallest
    scale_lags: int = 0
    centered: bool = False  # whether it takes each series' mean to be 0
    own_volatility: bool = False  # whether each series has a variance path, which can collapse
    remedies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


class Fit(NamedTuple):
    """What one draw makes of the data, in any units. Arrays over time end with the sample."""

    residuals: Array  # (time, series), of as many first series as are data; NaN where missing
    log_variance: Array | None = None  # of each residual; None if it is constant
    slopes: Array | None = None  # (n, n · lags): the VAR's lag coefficients, by equation and lag
    slope_series: Array | None = None  # the places of those n series, if they are not all
    freedom: float = np.inf  # of Student-t errors


class Producer(ABC):
    """What fills a stored run with draws: a sampler, or the effects that follow from one."""

    coords: dict[str, Sequence[Any] | Array]
    outputs: dict[str, Output]
    metropolis_steps: Sequence[str] = ()
    notes: Sequence[str] = ()

    def assess(self, run: xr.DataTree) -> Assessment:
        return Assessment()

    def scores(self) -> dict[str, float]:
        """Those that need no draws, and so are found once, when the run is complete."""
        return {}


class Sampler(Producer):
    """What the driver runs, for one data set.

    Its constructor raises ModelError for data that it cannot use. Planning calls it too, and a
    model with a prerequisite then gets the data before `derive` has added to it.
    """

    sweep_seconds: float  # a rough forecast for one core, to order runs and to warn users
    # The parts of a state that `carry_over` starts afresh. A count of warm-up sweeps is one: a new
    # period can be far from the last, and must settle.
    restarted: Sequence[str] = ()
    batch: int = 0  # the most sweeps that `draw_batch` takes at once

    @abstractmethod
    def start(self, rng: Generator) -> State:
        """Dispersed starting values."""

    @abstractmethod
    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        """Run one sweep in place, and return the acceptance rate of each Metropolis step.

        The result may depend on nothing but the arguments, so that a resumed chain is the same
        chain. Proposals may adapt only in `warmup`.
        """

    @abstractmethod
    def record(self, state: State) -> Mapping[str, Array]:
        """The value of every output."""

    def draw_batch(self, rng: Generator, state: State, count: int) -> Mapping[str, Array]:
        """What `advance` and `record` would give in so many turns, stacked, whatever the count.

        Any acceptance rates are under `RATES`.
        """
        raise NotImplementedError

    def carry_over(self, fresh: State, earlier: State) -> State:
        """Starting values from a chain on the same series and an earlier vintage.

        Arrays are taken as they are. One that runs over time repeats its last period.
        """
        carried = dict(fresh)
        for name, values in earlier.items():
            if name not in fresh:  # such as gaps that the new vintage has closed
                continue
            shape = fresh[name].shape
            if values.shape == shape:
                carried[name] = values
            elif len(axes := np.flatnonzero(np.not_equal(values.shape, shape))) == 1:
                carried[name] = values.take(np.arange(shape[axes[0]]), axes[0], mode="clip")
        return carried | {name: fresh[name] for name in self.restarted}

    def fit(self, draw: Mapping[str, Array]) -> Fit | None:
        """From outputs by name. One that is kept as moments comes as its posterior mean."""
        return None


class Model(Sampler):
    """A sampler that can also simulate, which joint-distribution tests and Monte Carlo need."""

    @abstractmethod
    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        """A state drawn from the prior.

        `given` fixes parameters, by the names and in the shapes of their outputs. What depends on
        them, such as a latent path, is drawn given those values.
        """

    @abstractmethod
    def simulate(self, rng: Generator, state: State) -> Array:
        """New data y (time, series) given a state, with the same initial lags and missing cells.

        A path that the data feeds back into is drawn again with it, in place.
        """

    @abstractmethod
    def observe(self, y: Array) -> Self:
        """The same model for other data, keeping any prior that was scaled to the first."""

    def centered_on(self, truth: Mapping[str, Array]) -> Self:
        """The same model with any priors that its settings centre on a simulation's outputs."""
        return self


class RunSettings(BaseModel, ABC):
    """What a stored run records as its model."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # Part of every run's id. Raise it when the posterior or the state's layout changes.
    sampler_version: ClassVar[int]

    kind: str

    def essentials(self) -> dict[str, Any]:
        """The settings that differ from their defaults, so that a new setting changes no id."""
        return self.model_dump(mode="json", exclude_defaults=True) | {"kind": self.kind}


class ModelSettings(RunSettings):
    """The `[model]` section of a study file."""

    # "MODULE:NAME" of its `Sampler`, which takes the settings and the data. It is loaded on first
    # use, so that a study file is validated without numba.
    implementation: ClassVar[str]
    # What `data.standardize` and `data.missing` are when a study leaves them out.
    standardize: ClassVar[bool]
    missing: ClassVar[Literal["keep", "trim", "interpolate"]]
    draws_gaps: ClassVar[bool] = False  # whether it is a VAR that takes `missing = "keep"`
    takes_exogenous: ClassVar[bool] = False

    @property
    def independent(self) -> bool:
        """Whether sweeps are independent draws, which need neither warm-up nor thinning."""
        return False

    def is_exact(self, data: xr.Dataset) -> bool:
        """Whether they are so on this data. Gaps need a chain."""
        return self.independent and not np.isnan(data["y"].values).any()

    def pace(self, data: xr.Dataset) -> dict[str, int]:
        """The `warmup` and `thin` to use where a study gives none, if the usual are too long."""
        return {}

    def build(self, data: xr.Dataset) -> Sampler:
        sampler: Sampler = named(self.implementation)(self, data)
        return sampler

    def effects_from(self, build: Callable[[Self, xr.Dataset], Built], data: xr.Dataset) -> Built:
        """Build what reads this model's draws."""
        return build(self, data)

    def with_stand_ins(self, data: xr.Dataset) -> xr.Dataset:
        """The data to plan with: noise stands in for any series that `derive` will add."""
        return data

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        """It must allocate little, since limits of size are checked with it before `build`."""
        return Assumptions()

    def workspace(self, data: xr.Dataset) -> int:
        """Roughly the bytes that building it and a sweep take, beside its outputs."""
        return 0

    def for_levels(self) -> dict[str, Any]:
        """The settings to choose for data in levels, if its defaults are for growth rates and the
        user has chosen none. With them, the data is not standardised."""
        return {}

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        """Settle "auto", and reset settings that have no effect, so equal runs get equal ids."""
        return self

    def reset(self, *names: str) -> Self:
        """A copy with these settings at their defaults."""
        fields = type(self).model_fields
        return self.model_copy(update={name: fields[name].default for name in names})

    def relevant(self, data: xr.Dataset) -> xr.Dataset:
        """The part of the data that the run reads, and that its id rests on."""
        return data

    def prerequisite(self) -> "ModelSettings | None":
        """A run on the same data that must finish first, such as a calibration run."""
        return None

    def derive(self, data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
        """Add to the data what the model takes from the posterior of the run before it."""
        return data


def values_of(data: xr.Dataset, name: str) -> Array:
    """A variable as the writable, contiguous float64 array that kernels are compiled for."""
    return np.array(data[name].values, dtype=np.float64, order="C")


def labels_of(data: xr.Dataset, name: str) -> list[str]:
    """A variable or a coordinate as plain strings."""
    return [str(label) for label in data[name].values]
