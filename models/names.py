"""The refusals of a setting: of a name that the data does not have, or of a value's form."""

from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from macrovol.models.protocol import ModelError


def require_among(setting: str, named: Iterable[str], known: Sequence[str], what: str) -> None:
    """`setting` is the key of `[model]` that names them."""
    for name in named:
        if name not in known:
            raise ModelError(
                f'model.{setting} names "{name}", but the {what} are {", ".join(known)}.'
            )


def require_series(setting: str, named: Iterable[str], series: Sequence[str]) -> None:
    require_among(setting, named, series, "series")


def or_else(advice: str) -> WrapValidator:
    """One message for a setting that may take several forms, in place of one for each form."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(advice) from None

    return WrapValidator(validate)
