"""What a `histosys` holds: the standard has shifts from the nominal yields, and ROOT whole templates."""

from contextlib import suppress

import numpy as np

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats.fields import numbers
from hepsl.readers.hs3.document import Hs3Document


def has_histosys_shifts(document: Hs3Document) -> bool:
    """By the numbers of the whole file, since one small sample's templates may well be nearer to 0 than to it."""
    if document.is_by("ROOT", "hepsl"):
        return False
    votes = 0.0
    for entry in document.distributions.values():
        # What is malformed is refused by name when it is read.
        with suppress(InputError, AttributeError, KeyError, TypeError):
            for sample in entry["samples"] if entry["type"] == "histfactory_dist" else ():
                nominal = _contents(sample["data"])
                for modifier in (one for one in sample.get("modifiers") or () if one["type"] == "histosys"):
                    ends = np.array([_contents(modifier["data"][key], len(nominal)) for key in ("lo", "hi")])
                    votes += np.sign(np.abs(ends - nominal).sum() - np.abs(ends).sum())
    if votes > 0:
        warn(
            "modifier_reinterpreted",
            "the contents of its histosys are nearer to 0 than to their samples, so they are read as shifts, "
            "as in the standard; ROOT would take them for whole templates",
        )
    return bool(votes > 0)


def _contents(data: object, size: int | None = None) -> np.ndarray:
    return numbers(data["contents"] if isinstance(data, dict) else data, "contents", size)
