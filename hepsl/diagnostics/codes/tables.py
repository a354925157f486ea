"""Reading tables."""

CODES: dict[str, str] = {}
