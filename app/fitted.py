"""What `mv.fit` returns, and how to find a variable in it."""

import json
from typing import Any

import xarray as xr

from macrovol.analysis.export import plain_text
from macrovol.storage import selection
from macrovol.storage.display import Facts, Shown, run_facts, some
from macrovol.storage.errors import StoreError, nearest
from macrovol.storage.layout import date_encoding
from macrovol.storage.lookup import BY_SHOCK, COMMON, FORECAST, NOWCAST, STRUCTURAL
from macrovol.storage.run import DATA_GROUPS, IDENTIFICATION
from macrovol.storage.volatility import volatility, volatility_name

RESULTS = ("posterior", "effects", STRUCTURAL, FORECAST, NOWCAST)  # in the order that they answer
AS_JSON = "json_attributes"  # in a file, it names the attributes that are written as JSON


def flat(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Attributes that NetCDF can hold: it has no tables, booleans or nulls."""
    nested = [key for key, value in attrs.items() if type(value) not in (str, int, float)]
    texts = {key: json.dumps(attrs[key], default=str) for key in nested}
    return attrs | texts | ({AS_JSON: " ".join(nested)} if nested else {})


def portable(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Its groups by path, as other libraries and NetCDF can take them."""
    groups = {node.path: plain_text(node.to_dataset()).drop_encoding() for node in tree.subtree}
    for dataset in groups.values():
        dataset.attrs = flat(dataset.attrs)
        for variable in dataset.variables.values():
            variable.encoding = date_encoding(variable)
    return groups


def with_volatilities(posterior: xr.Dataset) -> xr.Dataset:
    """Beside each log variance, exp(x / 2), which takes no memory until it is read."""
    names = {volatility_name(str(name)): name for name in posterior.data_vars}
    return posterior.assign({new: volatility(posterior[x]) for new, x in names.items() if new})


class Fit(Shown, xr.DataTree):
    """A DataTree that prints briefly and can be saved. Its groups print as xarray's do."""

    __slots__ = ()

    @property
    def _is_whole(self) -> bool:
        return "convergence" in self.attrs and "observed_data" in self.children

    def _facts(self) -> tuple[str, Facts]:
        facts = run_facts(self.attrs, self["observed_data"].to_dataset())
        facts = {key: text.replace("--set ", "") for key, text in facts.items()}
        facts |= {
            x: some(sorted(map(str, self[x].data_vars))) for x in RESULTS if x in self.children
        }
        facts["Also"] = some(name for name in self.children if name not in RESULTS)
        return "Fit, an xarray.DataTree", facts

    def __repr__(self) -> str:  # type: ignore[override]
        return (Shown if self._is_whole else xr.DataTree).__repr__(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return str((Shown if self._is_whole else xr.DataTree)._repr_html_(self))

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """As xarray's. Attributes that are tables, such as the verdict, are written as JSON."""
        tree = xr.DataTree.from_dict(portable(self))
        return tree.to_netcdf(*arguments, **options)


class TreeReader:
    """A fit, or one read back from NetCDF, that answers as a stored run does."""

    def __init__(self, tree: xr.DataTree) -> None:
        if "convergence" not in tree.attrs or "observed_data" not in tree.children:
            raise StoreError("This DataTree is not a whole fit. Give the one that mv.fit returned.")
        self.tree, nested = tree, tree.attrs.get(AS_JSON, "").split()
        self.attrs = {str(k): json.loads(x) if k in nested else x for k, x in tree.attrs.items()}

    def group(self, name: str) -> xr.Dataset:
        dataset = self.tree[name].to_dataset()
        return with_volatilities(dataset) if name == "posterior" else dataset

    def select(self, variable: str, /, **labels: Any) -> xr.DataArray:
        """The first group to have the variable and all the labels answers."""
        groups = list(dict.fromkeys([*RESULTS, *DATA_GROUPS, *self.tree.children]))
        name = variable.removeprefix(COMMON)
        is_identified = IDENTIFICATION in self.tree.children
        if name != variable or (is_identified and name.removesuffix("_mean") in BY_SHOCK):
            groups = [STRUCTURAL]
        held = [self.group(x) for x in groups if x in self.tree.children and x != "diagnostics"]
        known = nearest(variable, {str(key) for each in held for key in each.data_vars})
        refusal = StoreError(f'The fit has no variable "{variable}". Nearest: {known}.')
        for dataset in (each for each in held if name in each.data_vars):
            try:
                found = selection.select(dataset[name], labels)
            except StoreError as error:
                refusal = error
            else:
                return found.assign_attrs(
                    converged=(self.attrs["convergence"] or {}).get("converged")
                )
        raise refusal
