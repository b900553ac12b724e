"""Which errors are worth another try, and how to say what went wrong."""

import errno
import re
from concurrent.futures import CancelledError

from distributed import KilledWorker
from distributed.client import ClosedClientError

from macrovol.flows.errors import StudyError
from macrovol.models.protocol import ModelError, NumericalError
from macrovol.storage.errors import DamagedRun, StoreError, is_remote_error

RETRY_SECONDS = (1, 2, 5, 15, 30, 60)
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# In the names of botocore's errors that only the user can mend. They have no common base.
MISCONFIGURED = re.compile("Credential|Token|SSO|Profile|Config|Region|Param")


def is_transient(error: BaseException) -> bool:
    """A lost connection or file may come back. Bad input, bad numbers and a full disk will not."""
    if isinstance(error, OSError):
        return error.errno not in (*FULL, errno.EROFS) and not isinstance(error, PermissionError)
    if isinstance(error, CancelledError | ClosedClientError | DamagedRun):
        return True
    return is_remote_error(error) and not MISCONFIGURED.search(type(error).__name__)


def explain(error: BaseException) -> str:
    if isinstance(error, NumericalError | ModelError | StoreError | StudyError):
        return str(error)
    if isinstance(error, OSError) and error.errno in FULL:
        return f"The store is full ({error}). Free some space, and run the study again to resume."
    if isinstance(error, KilledWorker):
        return (
            "Every worker that took this run died, most likely for lack of memory, or of time in "
            "a Slurm job. Give the workers more, and run the study again to resume."
        )
    advice = " Run the study again to resume." if is_transient(error) else ""
    return f"{type(error).__name__}: {str(error).rstrip('.')}.{advice}"
