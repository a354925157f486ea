"""Models and their data."""

CODES: dict[str, str] = {}
