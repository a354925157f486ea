"""What a record is valid for."""

CODES: dict[str, str] = {}
