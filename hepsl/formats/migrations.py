"""What a record of an earlier version leaves unsaid."""

from collections.abc import Mapping
from typing import Any


def signal_rule_before_v3(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The keys `linearises_signals` and `patch_digests` of an SLLS of version 1 or 2.

    The releases that wrote those took both from the `provenance`. Doing so once, on reading, keeps their numbers.
    """
    patches = provenance.get("patches") if "exact" in provenance else None
    listed = patches if isinstance(patches, list | tuple) else ()
    return {
        "linearises_signals": "variations" not in provenance,
        "patch_digests": tuple(str(one.get("sha256")) for one in listed if isinstance(one, Mapping)),
    }
