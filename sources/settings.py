"""The `[data]` section of a study file."""

import codecs
import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from macrovol.sources.formula import Formula
from macrovol.sources.spellings import parse_stamp
from macrovol.sources.vintages import Vintage

TRANSFORM_CODES = {
    1: "level",
    2: "difference",
    3: "second-difference",
    4: "log",
    5: "log-growth",
    6: "log-growth-difference",
    7: "growth-difference",
}
USUAL_FACTORS = 7
FILE_NAME = re.compile(r"\.[A-Za-z]\w{1,6}$")
OF_ONE_FILE = {"sheet", "first_period", "column_names"}  # in [data], they describe data.file alone
MOST_PERIODS = 3000  # of a blank panel, whose dates must stay within the range of datetime64[ns]


def _transform_name(value: Any) -> Any:
    if isinstance(value, dict | list):
        raise ValueError("give one transformation; a [[data.series]] block can have its own")
    if str(value).isdigit():
        if int(value) not in TRANSFORM_CODES:
            raise ValueError("FRED-MD's transformation codes run from 1 to 7")
        return TRANSFORM_CODES[int(value)]
    return value


def _as_text(value: Any) -> Any:
    """TOML reads 1984 as a number and 1984-01-01 as a date."""
    return str(value) if type(value) in (int, float, datetime.date) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _groups_file(value: Any) -> Any:
    if isinstance(value, dict | list):
        raise ValueError(
            "give the name of a file with the columns series and group; "
            "in a workbook, their sheet is found by itself"
        )
    return value


def _blocks(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, list) and str in map(type, value)):
        raise ValueError("list the series as names = [...], under a [[data.series]] heading")
    if isinstance(value, dict):
        raise ValueError("write each block under its own [[data.series]], with double brackets")
    return value


def _period(text: str) -> str:
    parse_stamp(text)
    return text


def _first_period(text: str) -> str:
    if parse_stamp(text).unit == "D":
        raise ValueError('a day does not tell the frequency; write "1984Q1", "2020-04" or "1984"')
    return text


def _encoding(name: str) -> str:
    try:
        b"a ".decode(name, "ignore")
    except LookupError:
        raise ValueError(f'"{name}" is not an encoding; try "cp1252" or "shift_jis"') from None
    return codecs.lookup(name).name


def _factors(value: Any) -> Any:
    if value is None or value == "auto" or (type(value) is int and value >= 0):
        return value
    raise ValueError('give a number of factors, or "auto"')


Text = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
PeriodText = Annotated[Text, AfterValidator(_period)]
Source = Annotated[Text, AfterValidator(str.lower)]
Pin = Annotated[str, AfterValidator(lambda label: str(Vintage.parse(label)))]
Frequency = Literal["monthly", "quarterly", "annual"]
Transform = Annotated[
    Literal[
        "level",
        "difference",
        "second-difference",
        "log",
        "log-growth",
        "log-growth-difference",
        "growth",
        "growth-difference",
        "yoy-log-growth",
        "year-mean",
        "published",
    ],
    BeforeValidator(_transform_name),
]


class FileSettings(BaseModel):
    """Settings for what a file leaves ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sheet: Text | None = Field(None, description="The sheet of a workbook to read.")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="Whether 1/4/1972 is in April or in January."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        None, description='The code page of a text file that is not Unicode, such as "cp1251".'
    )
    missing_marks: Texts | None = Field(
        None, description="Further cells that mean a missing value, such as -999."
    )
    first_period: Annotated[Text, AfterValidator(_first_period)] | None = Field(
        None, description='The period of the first row of a file with no dates, such as "1959Q1".'
    )
    column_names: Texts | None = Field(
        None, description="Names for a file's columns of values, from left to right."
    )

    def reading(
        self, defaults: "FileSettings | None" = None, frequency: Frequency | None = None
    ) -> "ReadingOptions":
        """These settings alone, with unset ones taken from `defaults` if any file can have them."""
        keys = set(FileSettings.model_fields)
        inherited = defaults.model_dump(include=keys - OF_ONE_FILE) if defaults else {}
        own = self.model_dump(include=keys, exclude_none=True)
        return ReadingOptions(**inherited | own, frequency=frequency)


class ReadingOptions(FileSettings):
    """All that a reader is told. `frequency` chooses where a file gives a series at several."""

    frequency: Frequency | None = None


class Origin(FileSettings):
    """Where series come from."""

    source: Source | None = Field(None, description='A source in the archive, such as "fred-md".')
    file: Text | None = Field(None, description="A file, relative to the study file.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.source and self.file:
            raise ValueError("give source or file, not both")
        return self


class SeriesSettings(Origin):
    """One `[[data.series]]` block. With no source and no file, it picks from `data.file`."""

    table: Text | None = Field(
        None, description="Part of a file's name, or a BEA table number, to choose within a source."
    )
    names: Texts | None = Field(None, description="The series to take; the rest if omitted.")
    name: Text | None = Field(None, description="The label of a formula or of a single series.")
    formula: Text | None = Field(None, description='Arithmetic on series, such as "BAA - GS10".')
    transform: Transform | None = Field(
        None, description='A name, a FRED-MD code from 1 to 7, or "published" for the file\'s own.'
    )
    scale: float = Field(
        1.0, allow_inf_nan=False, description="A multiplier, applied after the transformation."
    )
    group: Text | None = Field(None, description="The group of these series.")
    aggregate: Literal["mean", "sum", "last"] = Field(
        "mean", description="How finer data become one value for each period of the panel."
    )
    optional: bool = Field(
        False, description="Go on without these series if the archive lacks their source."
    )

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if self.names == []:
            raise ValueError("names is empty; leave it out to take every series")
        if self.optional and not (self.source and (self.names or self.name)):
            raise ValueError("an optional block needs a source, and must name its series")
        if self.formula:
            Formula(self.formula)
            if self.names or not self.name:
                raise ValueError("a formula needs a name to label it, and takes no names")
        elif self.name and len(self.names or []) != 1:
            raise ValueError(
                f'name only labels a formula or one series; add names = ["{self.name}"]'
            )
        return self


class ControlSettings(Origin):
    """Observed controls: a file's columns, or McCracken-Ng factors of a file or source."""

    factors: Annotated[int | Literal["auto"] | None, BeforeValidator(_factors)] = Field(
        None,
        description='How many factors to extract, or "auto"; 0 switches the controls off. '
        "If omitted, a source gives 7 and a file gives its columns.",
    )
    lag: int = Field(0, ge=0, le=120, description="Periods of the panel by which to lag them.")

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"file": value}
        if isinstance(value, dict) and value.get("source") and value.get("factors") is None:
            return value | {"factors": USUAL_FACTORS}
        return value

    @model_validator(mode="after")
    def _some_origin(self) -> Self:
        if not (self.source or self.file):
            raise ValueError("controls need a source or a file")
        return self


class SectorSettings(BaseModel):
    """`[data.sectors]`: a group of series for each category of BEA's PCE bridge."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    variables: Annotated[
        list[Literal["price", "quantity", "production"]], BeforeValidator(_as_list)
    ] = Field(["price", "quantity"], min_length=1, description="The series of each sector.")
    transform: Transform | None = Field(None, description="As in a block of series.")
    scale: float = Field(1.0, allow_inf_nan=False, description="As in a block of series.")
    research: bool = Field(False, description="Add the index research, from the supply table.")

    def sources(self) -> list[str]:
        return ["bea-pce", "bea-io", *["g17"] * ("production" in self.variables)]


class EconomySettings(BaseModel):
    """`[data.economy]`: BEA's input-output accounts, for a multi-sector model."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    level: Literal["summary", "detailed"] = Field(
        "summary", description="BEA's 71 groups of commodities, or the commodities themselves."
    )


class BlankSettings(BaseModel):
    """`[data.blank]`. Series k of a group is called GROUP.k, and a sector's group is sectorN."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    periods: int = Field(ge=4, le=MOST_PERIODS, description="Rows, initial lags included.")
    series: int = Field(0, ge=0, description="The number of series, if they have no groups.")
    groups: dict[str, Annotated[int, Field(ge=1)]] = Field({}, description="Named groups' sizes.")
    sectors: int = Field(
        0, ge=0, le=100_000, description="The number of further groups, all of one size."
    )
    sector_size: int = Field(2, ge=1, description="The series in each of those.")
    controls: int = Field(0, ge=0, le=100, description="The number of observed controls.")
    start: Annotated[Text, AfterValidator(_first_period)] = Field(
        "2000-01", description="The first month, which says where the pandemic falls."
    )
    gaps: float = Field(0.0, ge=0, le=0.5, description="The share of cells that are missing.")
    quarterly: int = Field(0, ge=0, description="How many last series are quarterly growth rates.")

    def numbered(self) -> dict[str, int]:
        return {f"sector{number + 1}": self.sector_size for number in range(self.sectors)}

    @model_validator(mode="after")
    def _grouped_or_not(self) -> Self:
        if bool(self.series) == bool(self.groups or self.sectors):
            raise ValueError("give either series, or groups and sectors")
        for name in self.groups.keys() & self.numbered().keys():
            raise ValueError(f'"{name}" is the name of one of the sectors; rename that group')
        return self


class DataSettings(FileSettings):
    """The `[data]` section."""

    file: Text | None = Field(None, description="A table of series, relative to the study file.")
    blank: BlankSettings | None = Field(None, description="A shape, for simulated data alone.")
    economy: EconomySettings | None = Field(None, description="Accounts, in the place of series.")
    groups: Annotated[Text | None, BeforeValidator(_groups_file)] = Field(
        None, description="A file with the columns series and group."
    )
    controls: ControlSettings | None = Field(
        None, description="A file of observed controls, or a table that asks for factors."
    )
    exogenous: Text | list[Text] | None = Field(
        None, description="A bvar's further regressors: a file, or a list of the panel's series."
    )
    series: Annotated[list[SeriesSettings], BeforeValidator(_blocks)] = Field(
        [], description="Blocks of series from sources and files."
    )
    sectors: SectorSettings | None = Field(None, description="BEA's categories of consumption.")
    indexes: Text | None = Field(None, description="A file of numbers that describe each group.")
    duplicates: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Drop a series whose changes correlate above this with an earlier one's.",
    )
    start: PeriodText | None = Field(None, description="The first row used, after transformation.")
    end: PeriodText | None = Field(None, description="The last row used.")
    frequency: Frequency | None = Field(
        None, description="The panel's frequency; that of its coarsest series if omitted."
    )
    transform: Transform | None = Field(
        None, description="The transformation wherever a block names none; none if omitted."
    )
    exclude: Texts = Field([], description="Series to leave out.")
    vintages: dict[Source, Pin] = Field({}, description='Pins, such as {"fred-md" = "2020-03"}.')
    standardize: bool | None = Field(
        None, description="Give each series mean 0 and variance 1; the model's choice if omitted."
    )
    missing: Literal["keep", "trim", "interpolate"] | None = Field(
        None, description="The treatment of gaps and ragged ends; the model's choice if omitted."
    )

    @model_validator(mode="after")
    def _some_data(self) -> Self:
        if self.blank:
            if others := sorted(self.model_dump(exclude_defaults=True).keys() - {"blank"}):
                raise ValueError(f"blank takes the place of all other data; remove {others[0]}")
            return self
        if self.economy:
            taken = {"economy", "indexes", "vintages", *FileSettings.model_fields}
            if others := sorted(self.model_dump(exclude_defaults=True).keys() - taken):
                raise ValueError(f"economy takes the place of all series; remove {others[0]}")
            return self
        if not (self.file or self.series):
            raise ValueError("name a file, or add a [[data.series]] block")
        if not self.file and not all(block.source or block.file for block in self.series):
            raise ValueError("each [[data.series]] block needs a source or a file")
        return self

    def blocks(self) -> list[SeriesSettings]:
        """Every block with its origin filled in. `file` comes whole unless blocks pick from it."""
        blocks = list(self.series)
        if self.file and all(block.source or block.file for block in blocks):
            blocks.insert(0, SeriesSettings())
        shared = self.model_dump(include={"file", *OF_ONE_FILE})
        return [
            block
            if block.source or block.file
            else block.model_copy(
                update=shared | block.model_dump(include=OF_ONE_FILE, exclude_none=True)
            )
            for block in blocks
        ]

    @property
    def exogenous_file(self) -> str | None:
        """One word names a file if it ends as a file's name does, and otherwise a series."""
        name = self.exogenous
        return name if isinstance(name, str) and FILE_NAME.search(name) else None

    def files(self) -> list[str]:
        """The user's files that the settings refer to, as written."""
        controls = self.controls.file if self.controls else None
        names = [self.file, self.groups, self.indexes, controls, self.exogenous_file]
        names += [block.file for block in self.series]
        return list(dict.fromkeys(name for name in names if name))

    def sources(self) -> list[str]:
        """The sources of the archive that the settings refer to."""
        controls = self.controls.source if self.controls else None
        names = [*(block.source for block in self.series), controls]
        names += self.sectors.sources() if self.sectors else []
        names += ["bea-io"] if self.economy else []
        return list(dict.fromkeys(name for name in names if name))
