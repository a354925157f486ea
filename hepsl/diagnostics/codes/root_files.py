"""Reading ROOT files."""

CODES: dict[str, str] = {}
