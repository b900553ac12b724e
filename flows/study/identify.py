"""`[identify]` and `[var.identify]`: a scheme, and where its outside series come from."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from macrovol.models.structural.identification.scheme import Scheme
from macrovol.sources.settings import DataSettings


class IdentifySettings(Scheme):
    outside: DataSettings | None = Field(
        None, description="Instruments and other series that the VAR leaves out, as in [data]."
    )

    @model_validator(mode="after")
    def _has_its_series(self) -> Self:
        if self.outside_series and not self.outside:
            raise ValueError(
                f'"{self.outside_series[0]}" must be among the outside series, and there are '
                'none. Name their file, as in outside.file = "outside.csv"'
            )
        return self

    @property
    def scheme(self) -> Scheme:
        return Scheme(**{name: getattr(self, name) for name in Scheme.model_fields})


def _switched_off(value: Any) -> Any:
    """A variant goes back to the Cholesky order with `false`."""
    return None if value is False else value


Identify = Annotated[IdentifySettings | None, BeforeValidator(_switched_off)]
