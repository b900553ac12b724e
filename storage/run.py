"""Reading one run."""

import json
import warnings
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from macrovol.storage import chunks, selection, summaries
from macrovol.storage.display import Facts, Shown, run_facts, some
from macrovol.storage.errors import (
    CautionWarning,
    ConvergenceWarning,
    DamagedRun,
    PartialRunWarning,
    StoreError,
    nearest,
)
from macrovol.storage.files import Folder
from macrovol.storage.layout import MARKER, METADATA, StoredArray, require_known_format
from macrovol.storage.volatility import volatility, volatility_name

COMPLETE, PARTIAL, FAILED = "complete", "partial", "failed"
DRAW_GROUPS = ("posterior", "sample_stats")
DATA_GROUPS = ("observed_data", "constant_data")
IDENTIFICATION = "identification"  # what an identified run has found of its scheme
OUTLOOK = "outlook"  # what a forecast has found of its scenarios, and the recent past
FINDINGS = (IDENTIFICATION, OUTLOOK)
ORIGINS = "origins"  # an evaluation's forecasts and scores at each
SOLUTION = "solution"  # the stage, and the one group, of a model that is solved
LADDER = "ladder"  # likewise, of a model's Bayes factors
# Written when a run completes, so out of date while it is being extended.
SUMMARY_GROUPS = (
    *("moments", "diagnostics", "replications", "scores", "changes"),
    *(ORIGINS, SOLUTION, LADDER, *FINDINGS),
)


def read_metadata(folder: Folder, key: str = METADATA) -> dict[str, Any] | None:
    content = folder.read(key)
    try:
        metadata = None if content is None else dict(json.loads(content))
    except ValueError:
        raise DamagedRun(
            f"{folder.url}/{key} is damaged. Run the study again to repair it."
        ) from None
    if metadata:
        require_known_format(metadata.get("attributes", metadata), f"{folder.url}/{key}")
    return metadata


def parsed_metadata(folder: Folder, path: str) -> dict[str, Any] | None:
    try:
        return read_metadata(folder, f"{path}/{METADATA}")
    except DamagedRun:
        return None


def marked_draws(folder: Folder, chain: int, chunk_draws: int) -> int:
    """How many draws a chain has declared finished."""
    count = 0
    while count % chunk_draws == 0:
        content = folder.read(f"{MARKER}/c/{chain}/{count // chunk_draws}")
        if content is None or not chunks.is_intact(content):
            break
        count += int(np.isfinite(chunks.decode(content, "float64")).sum())
    return count


class Run(Shown):
    """A stored run, as it stood when it was opened. Draws are read when they are used."""

    def __init__(self, folder: Folder) -> None:
        metadata = read_metadata(folder)
        if metadata is None:
            raise StoreError(f"{folder.url} is not a run.")
        self._folder = folder
        self.attrs: dict[str, Any] = metadata["attributes"]
        self.id: str = self.attrs["id"]
        self.status: str = self.attrs["status"]
        self._opened: dict[str, xr.Dataset] = {}

    def _facts(self) -> tuple[str, Facts]:
        try:
            observed = self.group("observed_data")
        except StoreError:  # what is left of a damaged run can still be shown
            observed = None
        facts = run_facts(self.attrs, observed) | {"Draws of": some(self.results) or "nothing"}
        labels = (f"{study}/{label}" for study, label in self.attrs["studies"].items())
        return f"Run {self.id}: {some(labels)}", facts

    @property
    def results(self) -> list[str]:
        """The variables that have posterior draws."""
        return [k for k, x in _by_name(self.attrs["arrays"]).items() if x.startswith("posterior/")]

    @property
    def url(self) -> str:
        return self._folder.url

    @property
    def posterior(self) -> xr.Dataset:
        return self.group("posterior")

    @property
    def tree(self) -> xr.DataTree:
        """All groups, as ArviZ expects them."""
        groups = {name: self.group(name) for name in self.groups}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attrs), **groups})

    @cached_property
    def groups(self) -> list[str]:
        hidden = (METADATA,) if self.status == COMPLETE else (METADATA, *SUMMARY_GROUPS)
        return [name for name in self._folder.names() if name not in hidden]

    @cached_property
    def finished_draws(self) -> list[int]:
        """The number of finished draws in each chain."""
        chains, draws = range(self.attrs["chains"]), self.attrs["draws"]
        if self.status == COMPLETE or not self.attrs["arrays"]:
            return [draws for _ in chains]
        size = self.attrs["chunk_draws"]
        return [min(draws, marked_draws(self._folder, chain, size)) for chain in chains]

    def damage(self, groups: Collection[str] | None = None) -> list[str]:
        """The files that are missing or damaged, found by reading all that the run should have."""
        closing = self.attrs["summaries"] if self.status == COMPLETE else ()
        drawn = DRAW_GROUPS if self.attrs["arrays"] else ()  # an experiment keeps no draws
        groups = groups or (*drawn, *DATA_GROUPS, *closing)
        found = [
            f"{group}/{METADATA}" for group in groups if not parsed_metadata(self._folder, group)
        ]
        paths = {
            f"{group}/{name}"
            for group in groups
            for name in (self._folder / group).names()
            if name != METADATA
        }
        for path in paths.union(p for p in self.attrs["arrays"] if p.split("/")[0] in groups):
            if not (metadata := parsed_metadata(self._folder, path)):
                found.append(f"{path}/{METADATA}")
                continue
            array = StoredArray.of(path, metadata)
            draws = self.finished_draws if path in self.attrs["arrays"] else None
            found += array.damage(self._folder, draws)
        return sorted(found)

    def group(self, name: str) -> xr.Dataset:
        """One group, lazily. Of an unfinished run: the draws that all started chains have."""
        if name not in self.groups:
            raise StoreError(
                f'Run {self.id} has no group "{name}". Nearest: {nearest(name, self.groups)}.'
            )
        if name not in self._opened:
            self._opened[name] = open_group(self._folder, name)
        dataset = self._opened[name].copy()  # so that loading it leaves ours lazy
        if name not in DRAW_GROUPS:
            return dataset
        started = [chain for chain, count in enumerate(self.finished_draws) if count]
        draws = min((self.finished_draws[chain] for chain in started), default=0)
        if self.status != COMPLETE:
            warnings.warn(
                f"Run {self.id} is {self.status}: showing {draws} of {self.attrs['draws']} draws "
                f"from {len(started)} of {self.attrs['chains']} chains.",
                PartialRunWarning,
                stacklevel=2,
            )
        whole = len(started) == self.attrs["chains"]
        return dataset.isel(chain=slice(len(started)) if whole else started, draw=slice(draws))

    @cached_property
    def _paths(self) -> dict[str, str]:
        """Where each name that `select` takes is stored. Draws have first claim on a bare name."""
        paths = list(self.attrs["arrays"])
        for group in sorted(set(self.groups) - set(DRAW_GROUPS), key="diagnostics".__eq__):
            paths += sorted(f"{group}/{name}" for name in self.group(group).data_vars)
        return _by_name(paths)

    @property
    def drawn(self) -> list[str]:
        """The variables that have draws."""
        return list(_by_name(self.attrs["arrays"]))

    @property
    def variables(self) -> list[str]:
        """The names that `select` takes."""
        return list(self._paths)

    def select(self, variable: str, /, **labels: Any) -> xr.DataArray:
        """A variable, lazily, at some labels.

        Parameters
        ----------
        variable
            One of `variables`, or a result that was computed from this run's draws.
        **labels
            For any dimension: a label, a list, or a range that includes both its ends.

        Examples
        --------
        >>> draws = mv.open_store("results")["demo"].select("uncertainty", time="2008:2009")
        """
        return selection.select(self._variable(variable), labels)

    def summary(
        self, variable: str, /, quantiles: Sequence[float] = summaries.QUANTILES, **labels: Any
    ) -> xr.Dataset:
        """The mean, standard deviation and quantiles over all chains, in bounded memory.

        Parameters
        ----------
        variable, **labels
            As in `select`.
        quantiles
            From 0 to 1. The Dataset names them `q5`, `q50` and so on.

        Examples
        --------
        >>> run = mv.open_store("results")["demo"]
        >>> table = run.summary("uncertainty", component="common").to_dataframe()
        """
        return summaries.summarize(self.select(variable, **labels), quantiles)

    def probability(
        self,
        variable: str,
        /,
        above: selection.Bound = None,
        below: selection.Bound = None,
        **labels: Any,
    ) -> xr.DataArray:
        """The share of draws above and below bounds: numbers, or the variable at other labels.

        Parameters
        ----------
        variable, **labels
            As in `select`.
        above, below
            A number, or labels that replace some of `labels`. Those are compared draw by draw.

        Examples
        --------
        >>> run = mv.open_store("results")["demo"]
        >>> share = run.probability("uncertainty", time="2009Q1", above={"time": "1982Q2"})
        """
        whole = self._variable(variable)
        lower, upper = (selection.bound(whole, labels, limit) for limit in (above, below))
        return summaries.probability(selection.select(whole, labels), lower, upper)

    def _variable(self, name: str) -> xr.DataArray:
        path = _by_name(self.attrs["arrays"]).get(name) or self._paths.get(name)
        if path is None and name in self._paths.values():
            path = name
        if path is None:
            if f"{name}_mean" in self._paths:
                raise StoreError(
                    f'Run {self.id} keeps no draws of "{name}". Ask for {name}_mean or {name}_sd, '
                    f'or run the study with sampler.keep = ["{name}"].'
                )
            raise StoreError(
                f'Run {self.id} has no variable "{name}". Nearest: {nearest(name, self._paths)}. '
                f"List them with: macrovol show {self.id}"
            )
        group, stored = path.split("/")
        dataset = self.group(group)
        if stored not in dataset:
            raise DamagedRun(f"{self.url}/{path} is missing. Run the study again to repair it.")
        array, verdict = dataset[stored], self.attrs["convergence"]
        if not array.size:
            raise StoreError(f"Run {self.id} is {self.status} and has no finished draws yet.")
        if verdict and not verdict["converged"] and group not in DATA_GROUPS:
            message = f"Run {self.id} did not converge: {' '.join(verdict['problems'])}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        cautions = self.attrs.get("cautions", ())
        for caution in cautions if group not in DATA_GROUPS else ():
            message = f"Run {caution.get('run', self.id)} has a caution: {caution['message']}"
            warnings.warn(message, CautionWarning, stacklevel=3)
        if name == volatility_name(stored):
            array = volatility(array)
        converged = bool(verdict and verdict["converged"])
        return array.assign_attrs(
            run=self.id, status=self.status, converged=converged, cautions=len(cautions)
        )


def _by_name(paths: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for path in paths:
        group, name = path.split("/")
        names[path if name in names else name] = path
        if group == "posterior" and (scaled := volatility_name(name)):
            names.setdefault(scaled, path)
    return names


def open_group(folder: Folder, name: str) -> xr.Dataset:
    """A group as it is stored, unfinished draws and all."""
    store: Any = chunks.CheckedStore.of(folder)
    try:
        return xr.open_dataset(
            store, group=name, engine="zarr", consolidated=False, zarr_format=3, cache=False
        )
    except (ValueError, FileNotFoundError):  # bad JSON, or arrays that disagree on their size
        raise DamagedRun(
            f"The metadata in {folder.url}/{name} is missing or damaged. "
            "Run the study again to repair it."
        ) from None
