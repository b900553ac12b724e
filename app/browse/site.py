"""The pages and files, by their addresses. Nothing here writes, samples or builds a report."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator
from importlib.resources import files
from typing import Any
from urllib.parse import quote, urlencode

import anyio
import jinja2
import xarray as xr
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from macrovol.analysis.escaping import printable
from macrovol.analysis.inputs import in_standard_deviations
from macrovol.analysis.revisions import published_vintages
from macrovol.analysis.variable_chart import require_drawable
from macrovol.browse import listings
from macrovol.browse.choice import OWN_KEYS, Choice, TooLarge, key_of, variables_of
from macrovol.browse.files import CHARTS, TABLES, chart_file, numbers, table_file
from macrovol.browse.guard import FILES, TOKEN, Guard
from macrovol.browse.shelf import Shelf
from macrovol.storage.catalogue import flatten
from macrovol.storage.display import run_facts
from macrovol.storage.errors import StoreError
from macrovol.storage.run import PARTIAL
from macrovol.storage.selection import as_periods
from macrovol.storage.summaries import SAMPLE

PAGE_ROWS, MOST_OFFERED = 100, 200
RELOAD_SECONDS = 5
PAGE_THREADS = 4
# Whoever can write to the store can write a report, so it is kept apart from our own pages.
REPORT_POLICY = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("macrovol.browse", "pages"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda x: printable(x) if type(x) is str else x,
)
_templates.filters["segment"] = lambda name: quote(name, safe="@")
_templates.filters["query"] = lambda pairs: urlencode(pairs, doseq=True, safe="/@:")


def _page(name: str, status: int = 200, is_busy: bool = False, /, **values: Any) -> Response:
    """A page that shows work in progress reloads itself."""
    text = _templates.get_template(f"{name}.html").render(values)
    return HTMLResponse(text, status, {"Refresh": str(RELOAD_SECONDS)} if is_busy else None)


def _login(request: Request) -> Response:
    kept = [pair for pair in request.query_params.multi_items() if pair[0] != TOKEN]
    return _page("login", 401, kept=kept, is_wrong=TOKEN in request.query_params)


def _refusal(request: Request, error: Exception) -> Response:
    status = 413 if isinstance(error, TooLarge) else getattr(error, "status_code", 404)
    message = getattr(error, "detail", str(error))
    if request.scope["path"].endswith(FILES):
        return PlainTextResponse(message, status)
    return _page("error", status, message=message)


def _paged(request: Request, count: int) -> tuple[slice, dict[str, int]]:
    asked, last = request.query_params.get("page", "1"), max(1, math.ceil(count / PAGE_ROWS))
    number = min(max(int(asked), 1), last) if re.fullmatch("[0-9]{1,9}", asked) else 1
    return slice((number - 1) * PAGE_ROWS, number * PAGE_ROWS), {"page": number, "pages": last}


def _selectors(whole: xr.DataArray, labels: dict[str, list[str]]) -> Iterator[dict[str, Any]]:
    """Labels are ticked. Dates and numbers are typed, as one or as a range."""
    for dim in (str(each) for each in whole.dims if each not in SAMPLE):
        index, chosen = whole[dim].to_index(), labels.get(dim, [])
        names = list(map(str, as_periods(index) if index.dtype.kind == "M" else index))
        field = {"dim": dim, "key": key_of(dim)}
        if index.dtype.kind in "iufM" or not set(chosen) <= set(names):
            yield field | {"text": ",".join(chosen), "hint": f"{names[0]}:{names[-1]}"}
        else:
            yield field | {"names": names, "chosen": chosen}


class Site:
    def __init__(self, store: Shelf) -> None:
        self.store = store
        # Memory stays flat since one selection is read at a time. matplotlib needs that too.
        self.reader, self.lister = anyio.CapacityLimiter(1), anyio.CapacityLimiter(PAGE_THREADS)

    def studies(self, request: Request) -> Response:
        names = self.store.studies()
        shown, place = _paged(request, len(names))
        rows = [listings.study_row(self.store, name) for name in names[shown]]
        is_busy = any(row["is_busy"] for row in rows)
        return _page("studies", 200, is_busy, rows=rows, **place)

    def study(self, request: Request) -> Response:
        name, record = listings.current_record(self.store, request.path_params["name"])
        entries, bare = record["runs"], name.partition("@")[0]
        shown, place = _paged(request, len(entries))
        rows = [
            listings.run_row(self.store, x["id"], x["label"], f"{name}/{x['label']}")
            for x in entries[shown]
        ]
        values = {
            "name": name,
            "study": listings.study_row(self.store, name),
            "notes": record.get("notes", ()),
            "vintages": [f"{bare}@{x}" for x in published_vintages(self.store, bare)[::-1]],
            "rows": rows,
        }
        return _page("study", 200, values["study"]["is_busy"], **values, **place)

    def runs(self, request: Request) -> Response:
        table = self.store.runs()[::-1]
        shown, place = _paged(request, len(table))
        rows = [
            listings.run_row(self.store, x.id, f"{x.study}/{x.label}" if x.label else x.id, x.id)
            for x in table[shown][["id", "study", "label"]].fillna("").itertuples()
        ]
        is_busy = any(row["status"] == PARTIAL for row in rows)
        return _page("runs", 200, is_busy, rows=rows, count=len(table), **place)

    def catalogue(self, request: Request) -> Response:
        kind = self._kind(request, TABLES)
        return Response(table_file(self.store.runs(), kind), media_type=TABLES[kind])

    def run(self, request: Request) -> Response:
        run = self.store[name := request.query_params.get("run", "")]
        values = {
            "name": name,
            "row": listings.run_row(self.store, run.id, name, name),
            "attrs": run.attrs,
            "facts": run_facts(run.attrs, run.group("observed_data")),
            "variables": variables_of(run),
            "settings": flatten(run.attrs["settings"]),
            "report": bool(listings.report_file(self.store, run.id)),
        }
        return _page("run", 200, run.status == PARTIAL, **values)

    def report(self, request: Request) -> Response:
        name = request.path_params["name"]
        if found := listings.report_file(self.store, name):
            with contextlib.suppress(FileNotFoundError):
                file = found[0].fs.open((found[0] / found[1]).path, "rb")

                def pieces() -> Iterator[bytes]:
                    with file:
                        yield from iter(lambda: file.read(2**18), b"")

                return StreamingResponse(
                    pieces(), 200, {"Content-Security-Policy": REPORT_POLICY}, "text/html"
                )
        raise StoreError(f'"{name}" has no report yet. Write one with: macrovol report')

    def chart(self, request: Request) -> Response:
        """The form stays when its selection cannot be drawn, so that the reader can mend it."""
        choice = Choice.of(self.store, request.query_params)
        values: dict[str, Any] = {}
        try:
            choice = choice if set(request.query_params) - set(OWN_KEYS) else choice.narrowed()
            values["selectors"] = list(_selectors(choice.whole, choice.labels))
            values["meaning"] = choice.whole.attrs.get("long_name", "")
            choice.require_small()
            values["has_numbers"] = True
            holders = (self.store.run(x.values.attrs["run"]) for x in choice.plotted.values())
            values["holders"] = dict(zip(choice.runs, holders, strict=True))
            values["is_scaled"] = any(
                in_standard_deviations(run, choice.variable, choice.whole)
                for run in values["holders"].values()
            )
            require_drawable(choice.plotted)
        except StoreError as error:
            values["problem"] = str(error)
        first, *others = choice.runs
        offered = listings.companions(self.store, first, choice.lead)
        offered = {
            key: [x for x in each[:MOST_OFFERED] if x != first] for key, each in offered.items()
        }
        offered["Others"] = [x for x in others if not any(x in each for each in offered.values())]
        values |= {"variables": variables_of(choice.lead), "offered": offered, "first": first}
        return _page("chart", choice=choice, **values)

    @staticmethod
    def _kind(request: Request, kinds: Collection[str]) -> str:
        if (kind := request.path_params["kind"]) not in kinds:
            raise HTTPException(404, f"There is no such format. Choose from: {', '.join(kinds)}.")
        return str(kind)

    def _checked(self, request: Request, kind: str) -> Choice:
        choice = Choice.of(self.store, request.query_params)
        choice.require_small()
        if kind in CHARTS:
            require_drawable(choice.plotted)
        return choice

    async def file(self, request: Request) -> Response:
        """A refusal does not wait in the queue."""
        kind = self._kind(request, CHARTS | TABLES)
        choice = await anyio.to_thread.run_sync(self._checked, request, kind, limiter=self.lister)

        def make() -> bytes:
            if kind in CHARTS:
                return chart_file(choice, kind, request.query_params.get("layout") == "narrow")
            return table_file(numbers(choice), kind)

        content = await anyio.to_thread.run_sync(make, limiter=self.reader)
        name = re.sub(r"\W+", "-", choice.variable, flags=re.ASCII)
        headers = {"Content-Disposition": f'attachment; filename="{name}.{kind}"'}
        return Response(content, 200, headers, (CHARTS | TABLES)[kind])

    def route(self, path: str, view: Any) -> Route:
        async def answer(request: Request) -> Any:
            return await anyio.to_thread.run_sync(view, request, limiter=self.lister)

        return Route(path, answer)


def application(store: Shelf, token: str, hosts: Collection[str] = ()) -> ASGIApp:
    """`hosts` are the names that it answers to, beside loopback's."""
    site, style = Site(store), (files("macrovol.browse") / "pages/style.css").read_bytes()
    routes = [
        site.route("/", site.studies),
        site.route("/studies/{name}", site.study),
        site.route("/reports/{name}", site.report),
        site.route("/runs", site.runs),
        site.route("/runs.{kind}", site.catalogue),
        site.route("/run", site.run),
        site.route("/chart", site.chart),
        Route("/chart.{kind}", site.file),
        Route("/style.css", Response(style, media_type="text/css")),
        Route("/health", PlainTextResponse("ok")),
    ]
    pages = Starlette(
        routes=routes, exception_handlers=dict.fromkeys([StoreError, HTTPException], _refusal)
    )
    pages.router.redirect_slashes = False
    return Guard(pages, token, hosts, _login)
