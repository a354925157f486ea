"""Making and changing records."""

CODES: dict[str, str] = {}
