"""Transformations to stationarity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from macrovol.sources.errors import DataError
from macrovol.sources.periods import PER_YEAR, frequency_of
from macrovol.sources.settings import TRANSFORM_CODES
from macrovol.sources.tables.table import Table


class Transformation(NamedTuple):
    """`apply` and `reach` take the number of periods in a year."""

    apply: Callable[[pd.Series, int], pd.Series]
    reach: Callable[[int], int]  # how many earlier periods one value needs
    logs: bool = False
    differences: int = 0  # from one period to the next


TRANSFORMS = {
    "level": Transformation(lambda x, _: x, lambda _: 0),
    "difference": Transformation(lambda x, _: x.diff(), lambda _: 1, False, 1),
    "second-difference": Transformation(lambda x, _: x.diff().diff(), lambda _: 2, False, 2),
    "log": Transformation(lambda x, _: x, lambda _: 0, logs=True),
    "log-growth": Transformation(lambda x, _: x.diff(), lambda _: 1, True, 1),
    "log-growth-difference": Transformation(lambda x, _: x.diff().diff(), lambda _: 2, True, 2),
    "growth": Transformation(lambda x, _: x / x.shift() - 1, lambda _: 1, False, 1),
    "growth-difference": Transformation(
        lambda x, _: (x / x.shift() - 1).diff(), lambda _: 2, False, 2
    ),
    "yoy-log-growth": Transformation(lambda x, year: x.diff(year), lambda year: year, logs=True),
    "year-mean": Transformation(lambda x, year: x.rolling(year).mean(), lambda year: year - 1),
}


def published_transform(table: Table, column: str) -> str:
    if column not in table.codes:
        raise DataError(
            f'{table.origin} gives no transformation code for series "{column}".\nUse a file with '
            'a "Transform:" row, or name a transformation, such as "log-growth".'
        )
    return TRANSFORM_CODES[table.codes[column]]


def transform(values: pd.Series, name: str, origin: str) -> pd.Series:
    """Transform a series, refusing values for which the result is undefined."""
    transformation = TRANSFORMS[name]
    undefined = np.isinf(values)
    if transformation.logs:
        undefined |= values <= 0
    elif name.startswith("growth"):
        undefined |= (values == 0) & values.shift(-1).notna()
    if undefined.any():
        period = undefined.idxmax()
        drop = f'Drop it with data.exclude = ["{values.name}"], or'
        if np.isinf(values[period]):
            raise DataError(
                f'{origin}: series "{values.name}" is infinite in {period}.\n{drop} correct the '
                "value; in a formula, look for a division by zero."
            )
        raise DataError(
            f'{origin}: series "{values.name}" is {values[period]:g} in {period}, so its '
            f"{name.replace('-', ' ')} is undefined.\n{drop} choose another transformation."
        )
    year = PER_YEAR[frequency_of(values.index)]
    return transformation.apply(np.log(values) if transformation.logs else values, year)
