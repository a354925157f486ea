"""The outline of a workspace as a record stores it. That of a large model is shortened."""

from collections.abc import Mapping
from typing import Any

from hepsl.models.background import background_stems
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SMALL_MODEL, SLLSModel

_YIELD_DIGITS, _MODIFIER_DIGITS = 4, 3
"""The background's numbers only give its width to a staterror that a new signal shares."""


def stored_outline(record: Likelihood, kept: Mapping[str, Any]) -> Mapping[str, Any]:
    """`kept` is the record's `outline`."""
    outline, names = kept.get("outline"), kept.get("background_modifiers")
    if not (_is_large(record) and isinstance(outline, dict) and isinstance(names, list)):
        return kept
    stored = {**kept, "outline": {**outline, "channels": _short(outline.get("channels"), _YIELD_DIGITS)}}
    # A slimmed SLLS names most of the background's modifiers itself.
    if isinstance(record, SLLSModel) and (known := background_stems(record.spec)) <= set(map(str, names)):
        stored["other_modifiers"] = [name for name in stored.pop("background_modifiers") if name not in known]
    return stored


def _is_large(record: Likelihood) -> bool:
    if isinstance(record, SLModel):
        response = record.record.response
        return response is not None and len(response.parameters) > SMALL_MODEL
    return record.origin.threshold is not None


def _short(value: Any, digits: int) -> Any:
    if isinstance(value, list):
        return [_short(item, digits) for item in value]
    if isinstance(value, dict):
        digits = _MODIFIER_DIGITS if value.get("type") == "staterror" else digits
        return {key: _short(item, digits) for key, item in value.items()}
    return float(f"{value:.{digits}g}") if type(value) is float else value
