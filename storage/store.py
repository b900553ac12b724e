"""A store: runs, their checkpoints, and the record of what each study last ran.

STORE/runs/RUN_ID.zarr
STORE/checkpoints/RUN_ID/CHAIN/SWEEP.npz, beside sizes/
STORE/studies/NAME/study.json, beside latest.json, vintages/VINTAGE.json and the report
"""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.storage.catalogue import catalogue, describe, matching, tally
from macrovol.storage.checkpoints import Checkpoints
from macrovol.storage.collection import across_runs
from macrovol.storage.display import MOST_NAMES, Facts, Shown, some
from macrovol.storage.errors import DamagedRun, NewerFormat, PartialRunWarning, StoreError, nearest
from macrovol.storage.files import Folder
from macrovol.storage.lookup import (
    BY_SHOCK,
    COMMON,
    FORECAST,
    IDENTIFIED,
    LATER,
    LEAGUE,
    NOWCAST,
    STRUCTURAL,
    TRACING,
    ModelRun,
    leads,
    one_for_each_model,
)
from macrovol.storage.run import Run, read_metadata
from macrovol.storage.sizes import Sizes
from macrovol.storage.summaries import QUANTILES
from macrovol.storage.writer import RunWriter

SUFFIX = ".zarr"
STUDY_RECORD = "study.json"
LATEST_RECORD = "latest.json"
VINTAGES = "vintages"
FORMAT_RECORD = "format.json"  # format 1 has none; a later one writes it to keep this release out


class Store(Shown):
    """The runs in a folder or under an fsspec address such as s3://bucket/results."""

    def __init__(self, url: str | Path) -> None:
        self.folder = Folder.at(url)

    def _facts(self) -> tuple[str, Facts]:
        table = self.runs()
        facts = {"Runs": tally(table) or "none"}
        for name, rows in list(table.groupby("study"))[:MOST_NAMES]:
            kinds = rows["kind"][~rows["stage"].isin(LATER)].unique()
            facts[f"Study {name}"] = f"{some(kinds)}: {tally(rows)}"
        return f"Store {self.url}", facts

    def __iter__(self) -> Iterator[str]:
        """The ids of the runs."""
        return iter(self.ids())

    def __contains__(self, reference: object) -> bool:
        """Whether `store[reference]` names a stored run."""
        try:
            return isinstance(reference, str) and bool(self.resolve(reference))
        except (DamagedRun, NewerFormat):
            raise
        except StoreError:
            return False

    def __reduce__(self) -> tuple[type["Store"], tuple[str]]:
        """A worker gets the address, and reaches it with its own credentials."""
        return Store, (self.url,)

    @property
    def url(self) -> str:
        return self.folder.url

    def ids(self) -> list[str]:
        self.check_format()
        names = (self.folder / "runs").names()
        return [name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX)]

    def __getitem__(self, reference: str) -> ModelRun:
        """A run, by the start of its id, by STUDY/LABEL, or by a study's name for its baseline."""
        run_id = self.resolve(reference)
        asked, is_identified = self._asked(reference, run_id)
        return ModelRun(self.run_folder(run_id), asked, lambda: self._newest(run_id), is_identified)

    def runs(
        self,
        study: str | None = None,
        *,
        vintage: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The catalogue: a row for each run, with its settings, status and diagnostics.

        Parameters
        ----------
        study
            Keeps every run that a study has used, or with NAME@VINTAGE those of that vintage.
        vintage
            Keeps the runs on the data of this month.
        where
            Maps columns to a value or a list of values.

        Examples
        --------
        >>> table = mv.open_store("results").runs("demo", where={"model.variant": "M3"})
        """
        name = study.partition("@")[0] if study else None
        ids = self.ids() if study == name else [run["id"] for run in self.study(str(study))["runs"]]
        table = catalogue({run_id: self.run_folder(run_id) for run_id in ids}, name)
        if name and name not in table["study"].values:
            self.study(name)  # says so if there is no such study
        table = matching(table, {**(where or {}), **({"study": name} if name else {})})
        if vintage:  # a month stands for its corrections too
            months = table["vintage"].map(lambda label: str(label).partition("-rev")[0])
            table = table[table["vintage"].eq(vintage) | months.eq(vintage)]
        return table.reset_index(drop=True)

    def studies(self) -> list[str]:
        """The names of the studies."""
        self.check_format()
        return (self.folder / "studies").names()

    def study(self, name: str) -> dict[str, Any]:
        """The record of a study's runs: NAME as it last ran, NAME@latest, or NAME@2020-04."""
        study, at, version = name.partition("@")
        if study not in (names := self.studies()):
            raise StoreError(
                f'{self.url} has no study "{study}". Nearest: {nearest(study, names)}.'
            )
        folder = self.study_folder(study)
        files = {"": STUDY_RECORD, "@latest": LATEST_RECORD}
        files = {key: file for key, file in files.items() if file in folder.names()} | {
            f"@{file.removesuffix('.json')}": f"{VINTAGES}/{file}"
            for file in (folder / VINTAGES).names()
            if file.endswith(".json")
        }
        if at + version not in files:
            known = nearest(name, (study + key for key in files))
            raise StoreError(f'{self.url} has no record of "{name}". Nearest: {known}.')
        return read_metadata(folder, files[at + version]) or {}

    def collect(
        self,
        runs: str | Iterable[str] | pd.DataFrame,
        variable: str,
        /,
        quantiles: Sequence[float] = QUANTILES,
        **labels: Any,
    ) -> xr.Dataset:
        """The summary of one variable in many runs, along the dimension `run`.

        Parameters
        ----------
        runs
            A study, for those of its runs that have draws of the variable; rows of the catalogue;
            or a list of runs. A label that a run lacks is NaN there.
        variable, quantiles, **labels
            As in a run's `summary`.

        Examples
        --------
        >>> store = mv.open_store("results")
        >>> medians = store.collect("demo", "uncertainty", component="common")["q50"].to_pandas()
        """
        if isinstance(runs, str):
            chosen = self._runs_with(runs, variable)
            variable = variable.removeprefix(COMMON)
        else:
            references = list(runs["id"] if isinstance(runs, pd.DataFrame) else runs)
            found = {run.id: run for run in map(self.__getitem__, references)}
            chosen = [(describe(run.attrs)["label"] or run.id, run) for run in found.values()]
        return across_runs(chosen, variable, quantiles, labels)

    # The methods below serve the flows and the commands. They are not public.

    def check_format(self, study: str | None = None) -> None:
        """Refuse a store, or a study's records, in a newer format. Other faults show up in use."""
        records = [f"studies/{study}/{name}" for name in (STUDY_RECORD, LATEST_RECORD) if study]
        with contextlib.suppress(OSError):
            for key in (FORMAT_RECORD, *records):
                with contextlib.suppress(DamagedRun):
                    read_metadata(self.folder, key)

    def check_checkpoints(self, run_id: str) -> None:
        """Refuse a run if any chain would go on from a checkpoint in a newer format."""
        folder = self.folder / f"checkpoints/{run_id}"
        for chain in filter(str.isdigit, folder.names()):
            next(iter(Checkpoints(folder / chain)), None)

    def _asked(self, reference: str, run_id: str) -> tuple[list[Run], bool]:
        """What the study in a reference last computed from the run's draws, and whether it
        identifies the run's shocks."""
        study, _, label = reference.partition("/")
        if reference == run_id or not self.is_study(study):
            return [], False
        record = self.study(study)
        ids = {entry["label"]: entry["id"] for entry in record["runs"]}
        first = record.get("baseline_label") if label in ("", "baseline") else label
        labels = [first, *(each for each in ids if ids[each] == run_id)]
        traced = (stage for each in labels for stage in TRACING if f"{each}/{stage}" in ids)
        tracing, found = next(traced, STRUCTURAL), dict[str, Run]()
        for stage in ("effects", tracing, FORECAST, NOWCAST):
            for later in (ids[key] for each in labels if (key := f"{each}/{stage}") in ids):
                if self.model_of(later) == run_id:
                    found.setdefault(stage, self.run(later))
        return list(found.values()), tracing == IDENTIFIED

    def model_of(self, run_id: str) -> str | None:
        """The id of the model's run behind a later one, which a forecast may read through its
        identified run. None if a run on the way is not stored."""
        attrs = self.writer(run_id).attributes()
        if attrs and attrs["stage"] in LATER:
            return self.model_of(attrs["parent"]["id"])
        return run_id if attrs else None

    def _newest(self, run_id: str) -> list[Run]:
        """All that was computed from a run's draws. The last of a stage is the one to ask."""
        stages = "effects", STRUCTURAL, FORECAST, NOWCAST
        later = self.runs(where={"parent": run_id, "stage": stages})["id"]
        return sorted(map(self.run, later), key=lambda run: not leads(run))

    def _runs_with(self, study: str, variable: str) -> list[tuple[str, Run]]:
        entries = self.study(study)["runs"]
        stored = [entry for entry in entries if self.writer(entry["id"]).attributes()]
        if absent := len(entries) - len(stored):
            message = f'{absent} of the runs of "{study}" have not started, or are lost.'
            warnings.warn(message, PartialRunWarning, stacklevel=3)
        runs = {entry["label"]: self.run(entry["id"]) for entry in stored}
        bare = variable.removeprefix(COMMON)
        if bare.removesuffix("_mean").removesuffix("_sd") in BY_SHOCK:
            for label in (entry["label"] for entry in entries if entry["stage"] == IDENTIFIED):
                for other in ("", "/effects"):  # they have other shocks than the study asks for
                    runs.pop(label.removesuffix(f"/{IDENTIFIED}") + other, None)
        offered = {label: run.drawn for label, run in runs.items()}
        if not any(bare in names for names in offered.values()):  # moments, or scores
            offered = {label: run.variables for label, run in runs.items()}
        having = {label: run for label, run in runs.items() if bare in offered[label]}
        models = {label: run for label, run in having.items() if run.attrs["stage"] != LEAGUE}
        having = models or having  # a league has their means, under the same names
        if chosen := one_for_each_model(having, variable):
            return list(chosen.items())
        known = nearest(variable, {name for names in offered.values() for name in names})
        raise StoreError(f'No run of "{study}" has draws of "{variable}". Nearest: {known}.')

    def is_study(self, reference: str) -> bool:
        return "/" not in reference and reference.partition("@")[0] in self.studies()

    def resolve(self, reference: str) -> str:
        """The id of a stored run. A study's name wins over an id that starts the same way."""
        ids, (study, slash, label) = self.ids(), reference.partition("/")
        if reference in ids:
            return reference
        if slash or "@" in study or self.is_study(study):
            run_id = self._labelled(study, label)
            if run_id not in ids:
                raise StoreError(
                    f'"{reference}" is the run {run_id}, which has not started or was removed. '
                    "Run the study again."
                )
            return run_id
        matches = [run_id for run_id in ids if reference and run_id.startswith(reference)]
        if not matches:
            raise StoreError(
                f'{self.url} has no run "{reference}". Nearest: '
                f"{nearest(reference, [*ids, *self.studies()])}. List them with: macrovol runs"
            )
        if len(matches) > 1:
            raise StoreError(
                f'"{reference}" starts {len(matches)} ids, such as {" and ".join(matches[:2])}. '
                "Give more of the id."
            )
        return matches[0]

    def _labelled(self, study: str, label: str) -> str:
        record = self.study(study)
        ids: dict[str, str] = {entry["label"]: entry["id"] for entry in record["runs"]}
        if record["baseline"]:
            ids.setdefault("baseline", record["baseline"])
        if not label:
            models = (entry["id"] for entry in record["runs"] if entry["stage"] != "prerequisite")
            return str(record["baseline"] or next(models))
        if label in ids:
            return ids[label]
        for traced in filter(None, (ids.get(f"{label}/{stage}") for stage in LATER)):
            return self.model_of(traced) or traced  # which another label has too
        # A run that was derived later, or that the study has since dropped, is not in its record.
        table = self.runs(study)
        matches = list(table["id"][table["label"].eq(label)])
        if len(matches) > 1:
            raise StoreError(
                f'"{study}/{label}" has meant several runs: {", ".join(matches)}. Give an id.'
            )
        if not matches:
            known = nearest(label, {*ids, *table["label"]})
            raise StoreError(f'The study "{study}" has no run "{label}". Nearest: {known}.')
        return str(matches[0])

    def run_folder(self, run_id: str) -> Folder:
        return self.folder / f"runs/{run_id}{SUFFIX}"

    def run(self, run_id: str) -> Run:
        """The run with this whole id, without listing the store."""
        return Run(self.run_folder(run_id))

    def writer(self, run_id: str) -> RunWriter:
        return RunWriter(self.run_folder(run_id))

    def checkpoints(self, run_id: str, chain: int | str) -> Checkpoints:
        return Checkpoints(self.folder / f"checkpoints/{run_id}/{chain}")

    def sizes(self, run_id: str) -> Sizes:
        return Sizes(self.folder / f"checkpoints/{run_id}/sizes")

    def study_folder(self, name: str) -> Folder:
        return self.folder / f"studies/{name}"
