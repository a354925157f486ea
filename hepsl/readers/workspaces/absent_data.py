"""Workspaces that are published, or built, before there are data."""

from typing import Any


def with_placeholders(workspace: Any) -> tuple[Any, list[str]]:
    """With zeros for the channels that have no observation, and their names.

    What is malformed, or has an observation for no channel and so may be misspelt, is left for the reader to refuse.
    """
    try:
        entries = workspace.get("observations") or []
        sizes = {channel["name"]: len(channel["samples"][0]["data"]) for channel in workspace["channels"]}
        given = {entry["name"]: entry for entry in entries}
        absent = [name for name in sizes if given.get(name, {}).get("data") in (None, [])]
        is_misspelt = given.keys() - sizes.keys() and sizes.keys() - given.keys()
        if not absent or is_misspelt or len(given) < len(entries):
            return workspace, []
    except (AttributeError, IndexError, KeyError, TypeError):
        return workspace, []
    given |= {name: {"name": name, "data": [0.0] * sizes[name]} for name in absent}
    return {**workspace, "observations": list(given.values())}, absent
