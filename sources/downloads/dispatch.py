"""Choose the downloader for a source, and say what to do when it fails."""

from collections.abc import Sequence

from macrovol.sources.catalog import PUBLISHERS, inspect
from macrovol.sources.downloads import fred, fred_md, g17
from macrovol.sources.downloads.client import Client, DownloadError, Experience
from macrovol.sources.downloads.current import current_files
from macrovol.sources.downloads.release import Release, files_at
from macrovol.sources.errors import DataError
from macrovol.sources.names import suggestion
from macrovol.sources.vintages import Vintage, this_month


def download(
    experience: Experience, source: str, vintage: str | None, names: Sequence[str], url: str | None
) -> Release:
    """A release whose every file has been parsed."""
    month = Vintage.parse(vintage).month if vintage else None
    if not url:
        _check_request(source, month, names)
    try:
        with Client(experience) as client:
            if source in ("fred-md", "fred-qd"):
                return fred_md.download(client, source, vintage, url)
            if url:
                release = Release(vintage or this_month(), files_at(client, url), not vintage)
            elif source == "g17":
                return g17.download(client, month)
            elif source == "fred":
                release = fred.download(client, names, month)
            else:
                release = Release(this_month(), current_files(client, source, names), not vintage)
        for name, content in release.files.items():
            inspect(source, name, content)
        return release
    except DataError as error:
        what = " ".join([source, *names, *filter(None, [vintage])])
        reason = str(error) if isinstance(error, DownloadError) else str(error).splitlines()[0]
        raise DownloadError(
            f"{what} could not be downloaded:\n{reason.rstrip('.')}.\n{_by_hand(source, vintage)}"
        ) from None


def published(experience: Experience, source: str, names: Sequence[str]) -> list[str]:
    try:
        with Client(experience) as client:
            if source in ("fred-md", "fred-qd"):
                return fred_md.published(client, source)
            if source == "g17":
                return g17.published(client)
            return fred.published(client, names) if source == "fred" else []
    except DownloadError as error:
        raise DownloadError(
            f"The vintages of {source} could not be listed:\n{error}.\n{_by_hand(source, None)}"
        ) from None


def _check_request(source: str, month: str | None, names: Sequence[str]) -> None:
    if source not in PUBLISHERS:
        raise DataError(
            f'There is no downloader for "{source}". {suggestion(source, PUBLISHERS)}\n'
            f"For another source, give --url, or run: macrovol data add {source} FILE"
        )
    publisher = PUBLISHERS[source]
    if source == "fred" and not names:
        raise DataError("FRED is fetched by series.\nName some: macrovol data fetch fred GDPC1")
    if names and not publisher.takes_names:
        raise DataError(f"{source} is fetched whole.\nFor a past release, use --vintage YYYY-MM.")
    if month and month > this_month():
        raise DataError(f"The vintage {month} of {source} lies in the future.\nChoose a past one.")
    if month and month != this_month() and not publisher.has_history:
        raise DataError(
            f"{source} cannot be downloaded as it stood in {month}: its publisher offers only "
            f"the current release.\nPin a vintage in data.vintages, or add a copy from that time "
            f"with: macrovol data add {source} FILE --vintage {month}"
        )


def _by_hand(source: str, vintage: str | None) -> str:
    return (
        "Try again later, or get the file by hand and run: "
        f"macrovol data add {source} FILE --vintage {vintage or 'YYYY-MM'}"
    )
