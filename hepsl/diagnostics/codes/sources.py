"""Reading workspaces, cards and other models."""

CODES: dict[str, str] = {}
