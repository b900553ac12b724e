"""Find, plan and run a study."""

import shutil
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from macrovol.flows.errors import StudyError
from macrovol.flows.execution.executor import execute
from macrovol.flows.execution.outcomes import StudyResult
from macrovol.flows.montecarlo.plan import plan_experiments
from macrovol.flows.planning.study_plan import StudyPlan, plan_study
from macrovol.flows.study.reading import Study, load_study
from macrovol.flows.study.validation import suggest
from macrovol.locations import archive_url, store_url
from macrovol.presets import presets
from macrovol.sources.archive import Archive
from macrovol.storage.errors import CautionWarning, ConvergenceWarning, StoreError
from macrovol.storage.store import Store


def find_study(study: str | Path) -> Path:
    """A file, or else the preset of that name."""
    if Path(study).is_file():
        return Path(study)
    if str(study) in presets():
        return presets()[str(study)]
    known = [*presets(), *map(str, Path(study).parent.glob("*.toml"))]
    raise StudyError(f'"{study}" is neither a file nor a preset. {suggest(str(study), known)}')


def open_study(study: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    return load_study(find_study(study), overrides)


def study_name(study: str) -> str:
    """The name in a study file, or else the text itself."""
    return open_study(study).name if Path(study).is_file() else study


def copy_preset(name: str, target: Path) -> list[Path]:
    """Write a preset and the data files that it names. Returns what was written."""
    if name not in presets():
        advice = suggest(name, presets())
        if name.endswith(".toml"):
            advice = f"The preset comes before the file, as in: macrovol init demo {name}"
        raise StudyError(f'"{name}" is not a preset. {advice}')
    if target.exists():
        raise StudyError(f"{target} exists already. Give another file name.")
    study = load_study(presets()[name])
    copies = {target: presets()[name]} | {
        target.parent / file: study.folder / file
        for file in study.files()
        if not (target.parent / file).exists()
    }
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for destination, source in copies.items():
            shutil.copyfile(source, destination)
    except OSError as error:
        raise StudyError(f"Cannot write {error.filename}: {error.strerror}.") from None
    return list(copies)


def make_plan(
    study: str | Path,
    data: str | Path | None,
    offline: bool,
    vintage: str | None,
    overrides: Mapping[str, Any] | None,
    baseline: bool,
    montecarlo: bool | None = False,
    store: Store | None = None,
) -> StudyPlan:
    """The study's runs, or its experiments. With None, the experiments if it has no data."""
    loaded = open_study(study, overrides)
    archive = Archive(archive_url(data), offline=offline)
    if montecarlo is None:
        data_settings, kind = loaded.baseline.data, loaded.baseline.model.kind
        montecarlo = bool(data_settings.blank or (data_settings.economy and kind != "multisector"))
    if montecarlo:
        return plan_experiments(loaded, archive, as_of=vintage, baseline_only=baseline)
    return plan_study(loaded, archive, store, as_of=vintage, baseline_only=baseline)


def make_evaluation(
    study: str | Path,
    data: str | Path | None,
    offline: bool,
    vintage: str | None,
    overrides: Mapping[str, Any] | None,
    baseline: bool,
) -> StudyPlan:
    from macrovol.flows.evaluation.plan import plan_evaluation

    loaded, archive = open_study(study, overrides), Archive(archive_url(data), offline=offline)
    return plan_evaluation(loaded, archive, as_of=vintage, baseline_only=baseline)


def plan_to_run(
    study: str | Path,
    data: str | Path | None,
    offline: bool,
    vintage: str | None,
    overrides: Mapping[str, Any] | None,
    baseline: bool,
    store: Store,
) -> StudyPlan | Callable[[], StudyPlan]:
    """For `execute`. A new or changed study will most likely sample, so it is planned later."""
    make = partial(make_plan, study, data, offline, vintage, overrides, baseline, store=store)
    loaded = open_study(study, overrides)
    try:
        is_known = store.study(loaded.name)["document"] == loaded.document
    except (StoreError, OSError):
        is_known = False
    return make() if is_known else make


def run_study(
    study: str | Path,
    *,
    store: str | Path | None = None,
    data: str | Path | None = None,
    offline: bool = False,
    vintage: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    baseline: bool = False,
) -> StudyResult:
    """Run a study file or a preset through Prefect and Dask, as `macrovol run` does.

    Bad input raises before any sampling. A run that fails does not: it is listed in the result's
    `failed`. Any run that has not converged gives a warning, as does each caution.

    Parameters
    ----------
    study
        A study file, or a preset's name.
    store, data
        The store and the archive of vintages. The defaults are "results" and "archive".
    offline
        Whether to download nothing.
    vintage
        Use every unpinned source as it stood in this month, such as "2020-04".
    scheduler, workers
        A running Dask scheduler, or "slurm"; and the number of workers to start.
    overrides
        Settings to change, by their dotted keys.
    baseline
        Whether to run only the unswept settings.

    Returns
    -------
    StudyResult
        It has `runs()`, `failed`, `store`, and `files`, the addresses of the report and the chart.

    Examples
    --------
    >>> result = mv.run_study("demo", overrides={"model.errors": "gaussian"})  # doctest: +SKIP
    """
    results = Store(store_url(store))
    plan = plan_to_run(study, data, offline, vintage, overrides, baseline, results)
    return _warned(execute(plan, results, scheduler=scheduler, workers=workers))


def evaluate(
    study: str | Path,
    *,
    store: str | Path | None = None,
    data: str | Path | None = None,
    offline: bool = False,
    vintage: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    baseline: bool = False,
) -> StudyResult:
    """Score a study's forecasts out of sample, as `macrovol evaluate` does.

    Parameters
    ----------
    study
        A study file with an `[evaluate]` section, or a preset's name.
    store, data, offline, vintage, scheduler, workers, overrides, baseline
        As for `run_study`.

    Returns
    -------
    StudyResult
        Of the study NAME-evaluation. It has a run for each model, and their `league`.

    Examples
    --------
    >>> result = mv.evaluate("forecast-race")  # doctest: +SKIP
    >>> league = result.store[f"{result.name}/league"]  # doctest: +SKIP
    >>> ratios = league.select("crps_ratio", period="all", horizon=1)  # doctest: +SKIP
    """
    from macrovol.flows.evaluation.execute import run_evaluation

    plan, results = (
        make_evaluation(study, data, offline, vintage, overrides, baseline),
        Store(store_url(store)),
    )
    return _warned(
        execute(plan, results, scheduler=scheduler, workers=workers, work=run_evaluation)
    )


def _warned(result: StudyResult) -> StudyResult:
    if not result.runs()["converged"].eq(True).all():
        warnings.warn(f"{result.tally()} See the report.", ConvergenceWarning, stacklevel=3)
    for line in result.cautions():
        warnings.warn(line, CautionWarning, stacklevel=3)
    return result
