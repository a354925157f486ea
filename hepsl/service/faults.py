"""What is wrong with a job's files, in fields from which the page writes its own message."""

import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hepsl.errors import HepslError
from hepsl.formats import files

_ADDED = ("prediction", "signal", "patch", "patchset", "measurement")
"""The options that add to a model, the last one first."""
_OF_PREDICTION = ("poi", "linear", "prediction_scale", "prediction_bin")
_SHAPES = re.compile(r"^[ \t]*shapes[ \t]+\S+[ \t]+\S+[ \t]+([^\s$]+\.\w+)(?!\S)", re.M)
Model = dict[str, Any]
"""What `inspect` gives."""


@dataclass(frozen=True)
class Fault:
    """An error's own fields, with the upload to mark."""

    code: str
    cause: str
    advice: str = ""
    options: Sequence[str] = ()
    file: str | None = None
    role: str = ""
    """What the file was read as: 'model', 'table', or the option that names it. Empty if it cannot be read at all."""
    missing: Sequence[str] = ()
    """Files that it names, and that did not come."""
    choices: Sequence[str] = ()
    """What its options could be, if that is known."""
    parts: Sequence[str] = ()
    """Other files that were read with it, and may be the ones at fault."""

    @classmethod
    def of(cls, error: HepslError, file: str | None = None, role: str = "") -> "Fault":
        missing = [error.file] if error.code == "missing_file" else []
        ways = getattr(error, "choices", ())
        choices = [value for way in ways for option in error.options for value in way.get(option, ())]
        return cls(error.code, error.cause, error.advice, error.options, file, role, missing, choices)

    @property
    def message(self) -> str:
        return str(HepslError(self.cause, advice=self.advice))


@dataclass
class Culprit:
    """Whose fault it is that a model cannot be read."""

    error: HepslError
    option: str | None
    """The one that brings it about; 'source' if the model has it by itself, and None for one that was typed."""
    model: Model | None = None
    """What can be read without it."""


def blame(error: HepslError, values: dict[str, Any], read: Callable[[dict[str, Any]], Model]) -> Culprit:
    """Leaves out one option after another, until the error goes. So no reader has to say whose fault it is."""
    found = Culprit(error, "source")

    def error_with(fewer: dict[str, Any]) -> HepslError | None:
        try:
            found.model = read(fewer)
        except HepslError as other:
            return other
        return None

    untyped = {key: value for key, value in values.items() if key in (*_ADDED, "member", "ignore_digest")}
    if untyped != values and error_with(untyped) is None:
        return Culprit(error, None, found.model)
    for option in filter(values.get, _ADDED):
        dropped = (option, *_OF_PREDICTION) if option == "prediction" else (option,)
        values = {key: value for key, value in values.items() if key not in dropped}
        other = error_with(values)
        if found.option == "source" and (other is None or other.args != error.args):
            found.option = option
        if other is None:
            break
        if option == found.option == "patchset" and not values.get("measurement"):
            # No patchset fits a workspace that is broken.
            return Culprit(other, "source")
    return found


def with_all_templates(fault: Fault, card: str, names: Sequence[str]) -> Fault:
    """The reader stops at the first file that a datacard lacks, and the user should hear of them all."""
    present = {posixpath.basename(name) for name in (*names, *fault.missing)}
    named = dict.fromkeys(_SHAPES.findall(files.open_file(card).text))
    return replace(fault, missing=[*fault.missing, *(one for one in named if Path(one).name not in present)])
