"""Outside series that a study's results are compared with. They feed no model."""

from typing import Any

from macrovol.flows.study import Study
from macrovol.sources.archive import Archive


def load_comparisons(study: Study, archive: Archive) -> tuple[dict[str, Any], list[str]]:
    """The series as a JSON document for the study's record, and notes for the user."""
    return {}, []
