"""The sections of a report. Each gives None for a study that it has nothing to say about."""
