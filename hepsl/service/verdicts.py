"""What a release says of each form, read from its outputs, which those of earlier versions have too."""

import json
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel, Field

from hepsl.pipeline.options import FORMS


class FormVerdict(BaseModel):
    form: str
    folder: str = Field(description="Among the outputs; empty unless the release holds several likelihoods.")
    passed: bool
    partial: bool = Field(description="Signals that it was not made for were left untried.")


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
            FormVerdict(form=form, folder=folder, passed=one["passed"], partial=bool(one.get("partial")))
            for form in FORMS
            if isinstance(one := results.get(form), dict) and "passed" in one
        ]
    return found
