"""Workspaces that are published, or built, before there are data."""

from typing import Any


def with_placeholders(workspace: Any) -> tuple[Any, list[str]]:
    """With zeros for the channels that have no observation, and their names.

    What is malformed, or has an observation for no channel and so may be misspelt, is left for the reader to refuse.
    """
    try:
        entries = workspace.get("observations") or []
        sizes = {channel["name"]: len(channel["samples"][0]["data"]) for channel in workspace["channels"]}
        given = [entry for entry in entries if entry.get("data") not in (None, [])]
        names = {entry["name"] for entry in given}
        absent = [name for name in sizes if name not in names]
        if not absent or any(entry["name"] not in sizes for entry in entries):
            return workspace, []
    except (AttributeError, IndexError, KeyError, TypeError):
        return workspace, []
    zeros = [{"name": name, "data": [0.0] * sizes[name]} for name in absent]
    return {**workspace, "observations": [*given, *zeros]}, absent
