"""Assemble a report, and render it as one HTML file or as separate charts and tables."""

import base64
import io
import itertools
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files

import jinja2
from markupsafe import Markup

from macrovol.analysis import charts
from macrovol.analysis.cautions.listing import caution_lines
from macrovol.analysis.cautions.review import Review
from macrovol.analysis.export import write_csv
from macrovol.analysis.report.abstract import abstract
from macrovol.analysis.report.blocks import Chart, Section, Table
from macrovol.analysis.report.registry import SECTIONS
from macrovol.analysis.report.schemes import featured_scheme
from macrovol.analysis.report.sections import robustness
from macrovol.analysis.report.sections.uncertainty import uncertainty_figure
from macrovol.analysis.report.subject import Subject
from macrovol.analysis.report.verdict import verdict_of
from macrovol.analysis.report.workbook import workbook
from macrovol.storage.errors import CautionWarning, ConvergenceWarning, StoreError

WORKBOOK = "exhibits.xlsx"


class Report:
    """A section whose draws cannot be read is left out, and the verdict says why."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.sections: list[Section] = []
        self.abstract, self.main, unreadable = "", None, []
        with charts.house_style(subject.recessions):
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report says so itself
            warnings.simplefilter("ignore", CautionWarning)
            for build in SECTIONS:
                try:
                    self.sections += filter(None, [build(subject)])
                except StoreError as error:
                    unreadable.append(str(error))
            try:
                self.abstract, self.main = abstract(subject), self._main_chart()
            except StoreError as error:
                unreadable.append(str(error))
        review, found = Review(subject.store), []
        for entry in subject.complete:
            try:
                found.append((entry.label, review.of(entry.id)))
            except StoreError as error:
                unreadable.append(str(error))
        self.verdict = verdict_of(subject, list(dict.fromkeys(unreadable)), caution_lines(found))

    def exhibits(self) -> list[Chart | Table]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if not isinstance(block, str)]

    def findings(self) -> list[str]:
        """Those on the main chart come first, and how robust they are comes next."""

        def place(section: Section) -> tuple[bool, bool]:
            return all(
                x is not self.main for x in section.blocks
            ), section.title != robustness.TITLE

        ordered = sorted(self.sections, key=place)
        return [line for section in ordered for line in section.findings]

    def _main_chart(self) -> Chart | None:
        """The featured run's own result, or else the first section's first chart."""
        shown = {x.name: x for x in self.exhibits() if isinstance(x, Chart) and not x.folded}
        identified = ["identified-1-1"] * bool(featured_scheme(self.subject))
        first = [x.name for each in self.sections[:1] for x in each.blocks if isinstance(x, Chart)]
        names = *identified, "uncertainty", "forecast", "shock-responses-1", "responses-1-1", *first
        return next((shown[name] for name in names if name in shown), None)

    def html(self) -> bytes:
        """Charts are embedded as images, in which a browser runs nothing and fetches nothing."""
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        environment.tests["chart"] = lambda block: isinstance(block, Chart)
        environment.filters["breakable"] = lambda text: Markup("/<wbr>").join(text.split("/"))
        environment.filters["svg"] = lambda figure: base64.b64encode(
            charts.render(figure, "svg")
        ).decode()
        folder, record = files("macrovol.analysis.report"), self.subject.record
        with charts.house_style():
            page = environment.from_string((folder / "report.html").read_text("utf-8")).render(
                style=(folder / "report.css").read_text("utf-8"),
                record=record,
                description=record.get("document", {}).get("description"),
                lead=self.subject.lead,
                abstract=self.abstract,
                main=self.main,
                verdict=self.verdict,
                sections=self.sections,
                findings=self.findings(),
                figures=itertools.count(1).__next__,
                tables=itertools.count(1).__next__,
                version=version("macrovol"),
            )
        return page.encode()

    def cover(self) -> bytes | None:
        """The chart of uncertainty under a title, as a PNG, if the report has one."""
        if not any(exhibit.name == "uncertainty" for exhibit in self.exhibits()):
            return None
        entry = self.subject.having("log_uncertainty")[0]
        title = charts.label(f"Uncertainty in {self.subject.record['name']}, {entry.label}", 70)
        with charts.house_style(self.subject.recessions):
            return charts.render(uncertainty_figure(self.subject, entry, title), "png", dpi=170)

    def exports(self) -> Iterator[tuple[str, bytes]]:
        """Each chart as PNG and PDF, each table as CSV and LaTeX, and a workbook, by name."""
        yield WORKBOOK, workbook(self.exhibits(), self.verdict.headline)
        for exhibit in self.exhibits():
            if isinstance(exhibit, Chart):
                for kind in ("png", "pdf"):
                    with charts.house_style():
                        image = charts.render(exhibit.figure, kind)
                    yield f"{exhibit.name}.{kind}", image
            else:
                sheet = io.BytesIO()
                write_csv([exhibit.frame if exhibit.data is None else exhibit.data], sheet)
                yield f"{exhibit.name}.csv", sheet.getvalue()
                yield f"{exhibit.name}.tex", exhibit.latex().encode()
