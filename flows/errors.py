"""The errors that users can mend, as opposed to faults."""


class StudyError(ValueError):
    """A study or one of its options is wrong. The message names the setting and the remedy."""
