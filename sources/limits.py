"""Bounds on inputs. The upper ones lie far above real use and are checked before the work."""

from macrovol.sources.errors import DataError

MEGABYTE = 1_000_000
FILE_BYTES = 200 * MEGABYTE
UNPACKED_BYTES = 1000 * MEGABYTE
TABLE_CELLS = 50_000_000
PANEL_SERIES = 5_000
PANEL_CELLS = 10_000_000
FEWEST_PERIODS = 12
LONGEST_FILLED_GAP = 3


def check_file_size(size: int, origin: str) -> None:
    if size > FILE_BYTES:
        raise DataError(
            f"{origin} is larger than the limit of {FILE_BYTES / MEGABYTE:,g} MB for one file.\n"
            "Save only the series that the study needs."
        )


def check_unpacked_size(size: int, origin: str) -> None:
    if size > UNPACKED_BYTES:
        raise DataError(
            f"{origin} comes to more than the limit of {UNPACKED_BYTES / MEGABYTE:,g} MB for a "
            "compressed archive or a vintage.\nGive only the files that the study needs."
        )


def check_cells(cells: int, origin: str) -> None:
    if cells > TABLE_CELLS:
        raise DataError(
            f"{origin} spans {cells:,} cells; the limit is {TABLE_CELLS:,}.\n"
            "Copy the series that the study needs to a new file."
        )


def check_panel_size(periods: int, series: int, origin: str) -> None:
    if series > PANEL_SERIES or periods * series > PANEL_CELLS:
        raise DataError(
            f"{origin} is too large, with {series:,} series; the limits are {PANEL_SERIES:,} "
            f"series and {PANEL_CELLS:,} cells.\n"
            "Keep only the series and periods that the study needs."
        )
