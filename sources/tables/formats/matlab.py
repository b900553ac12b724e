"""MATLAB's .mat files, as arrays, structures and tables by name."""

import io
import math
import warnings
from typing import Any

import numpy as np

from macrovol.sources import limits
from macrovol.sources.errors import DataError


def read_variables(stream: io.BytesIO, origin: str) -> dict[str, Any]:
    if stream.getvalue().startswith(b"MATLAB 7"):
        import h5py  # type: ignore[import-untyped]

        with h5py.File(stream, "r") as file:
            return dict(_from_hdf5(file, origin))

    from scipy.io import matlab

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = matlab.loadmat(stream, simplify_cells=True)
    if "__function_workspace__" in variables and any(
        isinstance(each, matlab.MatlabOpaque) for each in variables.values()
    ):
        raise _objects(origin)
    limits.check_cells(sum(getattr(each, "size", 0) for each in variables.values()), origin)
    return {name: _plain(each) for name, each in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    """With cells of text as arrays of text."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray) and all(isinstance(each, str) for each in value.flat):
        return np.char.strip(value.astype(str))
    return value


def _from_hdf5(node: Any, origin: str) -> Any:
    """Version 7.3 is HDF5, with each array transposed, and text as UTF-16 code units."""
    if "MATLAB_object_decode" in node.attrs:
        raise _objects(origin)
    if hasattr(node, "keys"):
        # A link of any other kind can lead to another file.
        own = (name for name in node if type(node.get(name, getlink=True)).__name__ == "HardLink")
        return {name: _from_hdf5(node[name], origin) for name in own if not name.startswith("#")}
    limits.check_cells(math.prod(node.shape), origin)
    if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
        return None
    array, kind = np.asarray(node[()]).T, node.attrs.get("MATLAB_class")
    if kind == b"char":
        return np.array(["".join(map(chr, row)).strip() for row in array])
    if kind == b"cell":
        cells = [node.file[reference] for reference in array.flat]
        if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            return np.array([_from_hdf5(cell, origin)[0] for cell in cells]).reshape(array.shape)
    return array


def _objects(origin: str) -> DataError:
    return DataError(
        f"{origin} holds a table, datetime or string object, which only MATLAB can read.\n"
        "Export the data with writetable, or save plain matrices and cells of text."
    )
