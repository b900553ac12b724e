"""`macrovol report`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from macrovol.cli import options
from macrovol.storage.errors import StoreError

app = typer.Typer()


@app.command()
def report(
    target: Annotated[
        str,
        Argument(
            metavar="STUDY|RUN",
            help="A stored study or its file, or one run with those that read it.",
            callback=options.by_name,
        ),
    ],
    output: Annotated[
        Path | None, Option(metavar="FILE", help="The HTML file. Default: in the store.")
    ] = None,
    export: Annotated[
        Path | None,
        Option(metavar="DIR", help="Also write charts and tables as files, and as one workbook."),
    ] = None,
    store: options.Store = None,
) -> None:
    """Write a report: one HTML file that opens offline."""
    from macrovol.analysis.report.page import Report
    from macrovol.analysis.report.subject import Subject
    from macrovol.cli.results import tell
    from macrovol.flows.execution.reporting import REPORT, record_of_run
    from macrovol.storage.files import Folder
    from macrovol.stores import open_store

    if output and output.suffix.lower() not in (".html", ".htm"):
        raise StoreError(f"A report is a web page, so end the name {output} in .html.")
    results = open_store(store)
    if not results.is_study(target):
        run_id = results.resolve(target)
        record = record_of_run(results, run_id)
        folder, name = results.folder / "reports", f"{run_id}.html"
    elif "@" in target:
        record, folder, name = results.study(target), results.folder / "reports", f"{target}.html"
    else:
        record, folder, name = results.study(target), results.study_folder(target), REPORT
    if output:
        folder, name = Folder.at(output.absolute().parent), output.name

    page = Report(Subject(results, record))
    try:
        folder.write(name, page.html())
        if export:
            exported = Folder.at(export.absolute())
            for file, content in page.exports():
                exported.write(file, content)
            tell(f"Charts and tables: {exported.url}")
    except OSError as error:
        raise StoreError(
            f"Cannot write the report: {error}. Choose another place with --output or --export."
        ) from None
    if not page.verdict.good:
        tell(f"Warning: {page.verdict.headline}")
    for caution in page.verdict.cautions:
        tell(f"Caution: {caution}")
    print(f"{folder.url}/{name}")
