"""What can go wrong with a store."""

import difflib
from collections.abc import Iterable


class StoreError(Exception):
    """A store, or something asked of it, cannot be used. The message names the remedy."""


class DamagedRun(StoreError):
    """A file that a run should have is missing or fails its checksum."""


class NewerFormat(StoreError):
    """A later release wrote it. That is no damage, so nothing may repair or replace it."""


class PartialRunWarning(UserWarning):
    """The run is unfinished, and only its finished draws are shown."""


class ConvergenceWarning(UserWarning):
    """The run did not converge, so what is computed from its draws may be wrong."""


class CautionWarning(UserWarning):
    """The model does not suit its data, so its results may be wrong even if it converged."""


def nearest(name: str, choices: Iterable[str], count: int = 3) -> str:
    """The valid names most like a wrong one, as text for a message."""
    close = difflib.get_close_matches(name, sorted(choices), n=count, cutoff=0)
    return ", ".join(close) or "none"


def is_remote_error(error: BaseException) -> bool:
    """Whether it comes from S3's client libraries, whose errors are not all OSErrors."""
    return type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp")


class NoDimension(StoreError):
    """A selection names a dimension that its variable lacks."""
