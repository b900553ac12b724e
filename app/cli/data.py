"""`macrovol data`: fill the archive, list it, and see how a file is read."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from macrovol.sources.archive import Added

app = typer.Typer(help="Manage the archive of data vintages.", no_args_is_help=True)

ArchiveRoot = Annotated[
    str,
    typer.Option(
        "--data", envvar="MACROVOL_DATA", metavar="DIR", help="The archive: a folder or URL."
    ),
]
SourceName = Annotated[str, typer.Argument(help="A source, such as fred-md.")]


@app.command()
def fetch(
    source: SourceName,
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Series of fred, files of french, or countries of oecd-gdp."),
    ] = None,
    vintage: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="A past vintage, not the newest.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="Download the file from this address.")] = None,
    data: ArchiveRoot = "archive",
) -> None:
    """Download a source, check it and archive it."""
    from macrovol.sources.archive import Archive

    source = source.lower()
    _report(source, Archive(data).fetch(source, vintage, names or [], url))


@app.command()
def add(
    source: SourceName,
    files: Annotated[list[Path], typer.Argument(help="Data files, or zip archives of them.")],
    vintage: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="The release month, if the files do not tell it."),
    ] = None,
    data: ArchiveRoot = "archive",
) -> None:
    """Check files and archive them, as a publisher's source or one of your own."""
    from macrovol.sources.adding import sort_into_vintages
    from macrovol.sources.archive import Archive

    source, archive = source.lower(), Archive(data)
    vintages = sort_into_vintages(
        archive, source, files, vintage, lambda remark: typer.echo(remark, err=True)
    )
    for label, contents in vintages.items():
        _report(source, archive.add(source, label, contents))


@app.command("list")
def list_vintages(
    source: Annotated[str | None, typer.Argument(help="Only this source.")] = None,
    data: ArchiveRoot = "archive",
) -> None:
    """List the archive's vintages and their files."""
    from macrovol.sources.shelf import Shelf

    shelf = Shelf(data)
    rows = [
        (name, vintage, ", ".join(shelf.files(name, vintage)))
        for name in ([source.lower()] if source else shelf.sources())
        for vintage in shelf.vintages(name)
    ]
    if not rows:
        what = f"no vintage of {source}" if source else "no vintages"
        typer.echo(f"The archive {data} has {what}. Use macrovol data fetch or add.", err=True)
    width = max((len(name) for name, _, _ in rows), default=0)
    for name, vintage, files in rows:
        typer.echo(f"{name:{width}}  {vintage:12}  {files}")


@app.command()
def show(
    file: Annotated[Path, typer.Argument(help="A table of time series.")],
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    date_order: Annotated[str | None, typer.Option(help="day-first or month-first.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1251.")] = None,
    missing_marks: Annotated[
        list[str] | None, typer.Option(help="A further mark of a missing value; repeatable.")
    ] = None,
    first_period: Annotated[
        str | None, typer.Option(help="The first row's period, if the file has no dates.")
    ] = None,
    column_names: Annotated[
        list[str] | None, typer.Option(help="The name of the next column of values; repeatable.")
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(help="monthly, quarterly or annual, if the file has several.")
    ] = None,
) -> None:
    """Print a file as it is read, as CSV, with each period dated by its first day."""
    from pydantic import ValidationError

    from macrovol.sources.errors import DataError, quoted
    from macrovol.sources.reading import read_tables
    from macrovol.sources.settings import ReadingOptions
    from macrovol.sources.tables.containers import read_bytes

    given = {
        "sheet": sheet,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "missing_marks": missing_marks,
        "first_period": first_period,
        "column_names": column_names,
        "frequency": frequency,
    }
    try:
        options = ReadingOptions.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise DataError(
            f"--{str(problem['loc'][0]).replace('_', '-')}: {problem['msg']}."
        ) from None

    table, *others = read_tables(read_bytes(file, str(file)), str(file), options)
    frame = table.checked_frame()
    index = frame.index
    notes = [f"{table.origin}: {table.size()}.", *table.notes]
    if empty := list(frame.columns[frame.isna().all()]):
        notes.append(f"There are no values in {quoted(empty)}.")
    notes += [f"There is also {other.origin}; choose it with --sheet." for other in others]
    typer.echo("\n".join(notes), err=True)
    text = frame.set_axis(index.to_timestamp()).to_csv(index_label="date", lineterminator="\n")
    sys.stdout.buffer.write(text.encode())


def _report(source: str, added: "Added") -> None:
    typer.echo(f"{source} {added.vintage}: {'archived' if added.new else 'already archived'}")
