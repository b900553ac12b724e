"""The run of a model that is solved, and not estimated."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.panels import Panels
from macrovol.flows.planning.runs import FindingsPlan
from macrovol.flows.study.settings import Specification
from macrovol.models.multisector.settings import SAMPLE_SETTINGS, MultisectorSettings
from macrovol.models.protocol import ModelError, named
from macrovol.sources.factors import choose_factors
from macrovol.storage.run import SOLUTION

MOST_DYNAMIC_SECTORS = 150


@dataclass(frozen=True, eq=False, kw_only=True)
class SolutionPlan(FindingsPlan):
    work = "macrovol.flows.sampling.solutions:Solving"

    @cached_property
    def id(self) -> str:
        return self._id(with_units=False)


def economy_of(
    model: MultisectorSettings, specification: Specification, panels: Panels
) -> tuple[MultisectorSettings, xr.Dataset]:
    """The settled model and its accounts, once its steady state is known to exist."""
    data = model.relevant(panels(specification.data, type(model)))
    model = model.resolve(data, choose_factors)
    accounts = named("macrovol.models.multisector.accounts:Accounts").of(model, data)
    if model.form == "dynamic":
        if (count := data.sizes["sector"]) > MOST_DYNAMIC_SECTORS:
            raise ModelError(
                f"The dynamic model takes up to {MOST_DYNAMIC_SECTORS} sectors, and the accounts "
                f'have {count}. Choose data.economy.level = "summary", or form = "static".'
            )
        named("macrovol.models.multisector.dynamic:Dynamic")(model, accounts)
    return model, data


def plan_solution(label: str, specification: Specification, panels: Panels) -> SolutionPlan:
    try:
        if not specification.is_economy:
            raise StudyError("A study that solves economies estimates nothing. Use two studies.")
        if not isinstance(specification.model, MultisectorSettings):
            raise StudyError(
                "data.economy has no series to estimate on. To fit a model to samples of that "
                "economy, use: macrovol montecarlo STUDY"
            )
        for name in (
            x for x in ("identify", "forecast", "var", "ladder") if getattr(specification, x)
        ):
            raise StudyError(f'The kind "multisector" has no draws for [{name}]. Remove that.')
        model, data = economy_of(specification.model, specification, panels)
    except (ModelError, StudyError) as error:
        raise StudyError(f'In the run "{label}": {error}') from None
    count, is_dynamic = data.sizes["sector"], model.form == "dynamic"
    stored = 8 * count * (count + 21 * (1 + model.horizon * is_dynamic))
    return SolutionPlan(
        label=label,
        model=model.reset(*SAMPLE_SETTINGS),
        data=data,
        estimate=Estimate(0.2 + 3e-6 * count**3 * is_dynamic, stored, model.workspace(data)),
        stage=SOLUTION,
        settings={"data": specification.data.model_dump(mode="json", exclude_defaults=True)},
        notes=tuple(data.attrs["notes"]),
    )
