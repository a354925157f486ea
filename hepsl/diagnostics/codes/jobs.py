"""Options and whole jobs."""

CODES: dict[str, str] = {}
