"""Reading workspaces, cards and other models."""

CODES: dict[str, str] = {
    "broken_plugin": "An installed reader or exporter cannot be used, and is left out.",
}
