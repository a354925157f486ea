"""What a release says of each form, read from its outputs, which those of earlier versions have too."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from hepsl.pipeline.options import FORMS


class FormVerdict(BaseModel):
    form: str
    folder: str = Field(description="Among the outputs; empty unless the release holds several likelihoods.")
    passed: bool | None = Field(
        description="null if nothing failed, but there is no full model to validate it against."
    )
    partial: bool = Field(description="Signals that it was not made for were left untried.")
    gaussian_passed: bool | None = Field(
        None, description="Of a measurement's summary without its asymmetry."
    )


@lru_cache(maxsize=1024)
def form_verdicts(outputs: Path) -> list[FormVerdict]:
    """Only for a job that is done, whose outputs never change."""
    found = []
    for path in sorted([*outputs.glob("validation.json"), *outputs.glob("*/validation.json")]):
        try:
            results = json.loads(path.read_bytes())
        except (OSError, ValueError):
            continue
        folder = "" if path.parent == outputs else path.parent.name
        found += [
            FormVerdict(
                form=form,
                folder=folder,
                passed=one["passed"],
                partial=bool(one.get("partial")),
                gaussian_passed=(one.get("gaussian") or {}).get("passed"),
            )
            for form in FORMS
            if isinstance(one := results.get(form), dict) and "passed" in one and not _is_left_out(form, one)
        ]
    return found


def _is_left_out(form: str, result: dict[str, Any]) -> bool:
    """A form that a measurement does not need: an SL that was not made, or an SLLS of published values."""
    is_needed = form != "sl" and result.get("full_model")
    return bool(result.get("measurement")) and result.get("made") is False and not is_needed
