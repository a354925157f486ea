"""What the page shows before a job: the choices that the files offer, and the model once it is chosen."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import hepsl
from hepsl.diagnostics import collecting
from hepsl.errors import HepslError, InputError
from hepsl.formats import files
from hepsl.formats.files import Folder
from hepsl.formats.submission_files import SUBMISSION, submission_member
from hepsl.readers.tables.parse.catalogue import entries_of
from hepsl.readers.tables.table import NotATableError, UnsettledError
from hepsl.service.candidates import INFERRED, Candidate, candidates_in, chosen_among, groups_of
from hepsl.service.faults import Fault, Model, blame, with_all_templates
from hepsl.service.uploads import (
    ROOT_MODELS,
    STRAY,
    TABLE,
    checked_recipe,
    is_named,
    is_named_as_data,
    kind_of,
    prediction_in,
    sources_of,
)

_OF_MODEL = ("source", "member")
_UNREADABLE = "unreadable"
_MOST_TRIED = 8
"""Up to this many models are each read before one is chosen, to mark those that are broken."""


@dataclass
class Preview:
    kinds: dict[str, str] = field(default_factory=dict)
    """Of each file; 'unreadable' for one that must go."""
    models: list[dict[str, Any]] = field(default_factory=list)
    chosen: int | None = None
    groups: list[dict[str, Any]] = field(default_factory=list)
    """Models that can be released at once: a `label`, their `names`, and the `options` that mean them."""
    analyses: list[str] = field(default_factory=list)
    """Of an HS3 file, where they play the part of measurements."""
    measurements: list[str] = field(default_factory=list)
    patches: list[str] = field(default_factory=list)
    """Those of the patchset. Like `measurements`, they are known even if the chosen one is at fault."""
    patch_files: list[str] = field(default_factory=list)
    patchsets: list[str] = field(default_factory=list)
    predictions: dict[str, list[str]] = field(default_factory=dict)
    """The files that can be read as one, with their coefficients."""
    submissions: list[str] = field(default_factory=list)
    table_names: list[str] = field(default_factory=list)
    """If the model is read from tables."""
    options: dict[str, Any] = field(default_factory=dict)
    """What a job needs, beyond the options given, to mean the same model."""
    signal: str | None = None
    patch: str | None = None
    hepdata: dict[str, Any] = field(default_factory=dict)
    model: Model | None = None
    faults: list[Fault] = field(default_factory=list)
    """While there is one, no job should start."""
    unused: list[str] = field(default_factory=list)
    """Files that a job would pass over."""
    stale: list[str] = field(default_factory=list)
    """Options that choose what these files do not have."""

    def to_dict(self) -> dict[str, Any]:
        error = self.faults[0].message if self.faults else None
        return {**vars(self), "faults": list(map(asdict, self.faults)), "error": error}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def refuse(self, name: str, error: InputError) -> None:
        self.kinds[name] = _UNREADABLE
        fault = Fault.of(error, name)
        self.faults.append(
            replace(fault, code="unknown_file") if isinstance(error, NotATableError) else fault
        )


def preview(names: list[str], values: dict[str, Any]) -> Preview:
    """A fault is part of the result, since the choices are what the user needs to mend it."""
    found = Preview()
    _tell_kinds(found, names, values.get("decimal"))
    try:
        _fill(found, values)
    except HepslError as error:
        # The model may well be the file that cannot be read.
        if not (found.faults and error.code == "no_model"):
            found.faults.append(Fault.of(error))
    found.unused = found.unused or found.of_kind(STRAY) * (SUBMISSION not in names)
    return found


def taken_by(function: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    """Those of any job's options that a function of the API takes: the page sends the same ones for all."""
    taken = signature(function).parameters
    return {name: value for name, value in values.items() if name in taken}


def _tell_kinds(found: Preview, names: list[str], decimal: str | None) -> None:
    for name in names:
        try:
            kind = found.kinds[name] = kind_of(name)
            opened = files.open_path(name) if kind in ("archive", TABLE) else None
            if kind == TABLE and opened and is_named_as_data(name):
                entries_of(opened, decimal)
        except InputError as error:
            found.refuse(name, error)
            continue
        if isinstance(opened, Folder) and submission_member(opened):
            found.submissions.append(name)
        prediction = prediction_in(name) if kind in ("prediction", TABLE) else None
        if prediction and (kind == "prediction" or prediction.constant is not None):
            found.predictions[name] = prediction.coefficients
    if SUBMISSION in names:
        # Its folder is read as a whole, and may have any file attached.
        found.faults.clear()
    found.patch_files, found.patchsets = found.of_kind("patch"), found.of_kind("patchset")


def _candidates(found: Preview, values: dict[str, Any]) -> list[Candidate]:
    others = {key: value for key, value in values.items() if key not in _OF_MODEL}
    names = found.of_kind("recipe") or [name for name in found.kinds if not is_named(name, others)]
    candidates: list[Candidate] = []
    for name in names * (SUBMISSION not in found.kinds):
        try:
            if found.kinds[name] != _UNREADABLE:
                candidates += candidates_in(name, found.kinds[name], len(names) == 1)
        except InputError as error:
            found.refuse(name, error)
    own = [one for one in candidates if found.kinds[one.source] not in ROOT_MODELS]
    return own or candidates


def _fill(found: Preview, values: dict[str, Any]) -> None:
    candidates = _candidates(found, values)
    chosen = chosen_among(candidates, values)
    names = [name for name, kind in found.kinds.items() if kind != _UNREADABLE or name == SUBMISSION]
    picked = {key: values[key] for key in _OF_MODEL if key in values}
    _decline_doubtful_signal(found, values)
    if len(candidates) > 1:
        found.models = [{"label": c.label, "source": c.source, "member": c.member} for c in candidates]
        found.chosen = None if chosen is None else candidates.index(chosen)
        others = {key: value for key, value in values.items() if key not in _OF_MODEL}
        usable = [name for name in names if found.kinds[name] != TABLE or is_named_as_data(name)]
        found.groups = list(groups_of(candidates, usable, others, found.kinds))
        if chosen is None and not picked:
            _try_each(found, candidates)
            return
        if any(group["options"] == picked for group in found.groups):
            found.chosen = None
            return
    if chosen is not None:
        found.patch_files += filter(chosen.holds_patch, chosen.beside())
        found.patchsets += [name for name in chosen.beside() if "patchset" in name.lower()]
        found.analyses = chosen.analyses()
        rivals = {one.source for one in candidates} - {chosen.source}
        names = [name for name in names if name not in rivals]
    if len(found.of_kind("patch")) > 1 and not found.of_kind("recipe") and "patch" not in values:
        found.options["patch"] = values["patch"] = []
    with collecting() as of_uploads:
        # A source that is named stops all inference, so a job gets what is inferred here as its options.
        is_named_source = chosen is not None and values.pop("source", None) is not None
        given = set(values)
        sources = sources_of(names, values, found.kinds.__getitem__)
        if is_named_source:
            found.options |= {key: values[key] for key in INFERRED if key in values.keys() - given}
    found.signal = values.get("signal")
    if chosen is None or chosen.member is None:
        found.table_names = _table_names(found, sources)
    _read(found, sources, values)
    if found.model is not None:
        # Files that are not used are marked on the page.
        found.model["diagnostics"][:0] = [one.to_dict() for one in of_uploads if one.code != "upload_unused"]
    elif picked and chosen is None and not any(is_named(name, picked) for name in found.of_kind(_UNREADABLE)):
        found.stale = list(picked)


def _decline_doubtful_signal(found: Preview, values: dict[str, Any]) -> None:
    """Unasked, only a lone file that is named like a table is taken for the yields."""
    tables = [name for name in found.of_kind(TABLE) if not is_named(name, values)]
    sure = [name for name in tables if is_named_as_data(name) and name not in found.predictions]
    if tables and "signal" not in values and not len(tables) == len(sure) == 1:
        found.options["signal"] = values["signal"] = ""


def _try_each(found: Preview, candidates: list[Candidate]) -> None:
    """Marks the files that hold one model, which is broken. A submission may be there only to be added to."""
    sources = [one.source for one in candidates]
    lone = [
        one for one in candidates if sources.count(one.source) == 1 and one.source not in found.submissions
    ]
    for one in lone if len(lone) <= _MOST_TRIED else ():
        try:
            _inspected([Path(one.source)], {"member": one.member})
        except HepslError as error:
            fault = _of_source(found, error, one.source)
            if found.kinds[one.source] == "archive" and one.member is None:
                found.faults.append(replace(fault, file=one.source, options=(), advice=""))
            elif fault.file:
                found.faults.append(fault)


def _read(found: Preview, sources: list[Path], values: dict[str, Any]) -> None:
    """The model, or else the fault; and which of the files it takes."""
    failure = None
    with files.tracking_inputs() as opened:
        try:
            recipe = checked_recipe(sources)
            found.hepdata = recipe.hepdata
            found.patch = next(iter(_listed({**recipe.values, **values}.get("patch"))), None)
            found.model = _inspected(sources, values)
        except HepslError as error:
            failure = error
    used = [name for name in found.kinds if Path(name).resolve() in opened]
    model = found.model
    if failure is None:
        # A model may have files of its own that are nothing by themselves.
        found.faults = [fault for fault in found.faults if fault.file not in used]
        offered = [*found.patch_files, *found.patchsets, *found.submissions, *found.predictions]
        offered += [*(one["source"] for one in found.models), *found.of_kind("grammar", _UNREADABLE)]
        found.unused = [name for name in found.kinds if name not in (*used, *offered) and sources != [Path()]]
    elif not any(fault.file in used for fault in found.faults):
        model = _explain(found, failure, sources, values, used)
    if model is not None:
        found.patches, found.measurements = model["patches"], model["measurements"]


def _explain(
    found: Preview, error: HepslError, sources: list[Path], values: dict[str, Any], used: list[str]
) -> Model | None:
    """Adds the fault. Gives what can be read in spite of it. `used` are the files that were read."""
    given, recipe = values, None
    with suppress(InputError):
        if (own := checked_recipe(sources)).sources and not error.file:
            # The fault may lie in any file that the recipe names.
            recipe, sources, values = str(sources[0]), list(map(Path, own.sources)), {**own.values, **values}
    blamed = blame(error, values, partial(_inspected, sources))
    option, model, error = blamed.option, blamed.model, blamed.error
    source = SUBMISSION if sources == [Path()] else str(sources[0])
    if option == "source" and len(sources) == 1 and source in found.kinds:
        parts = [name for name in used if name not in (recipe, source) and not is_named(name, values)]
        found.faults.append(
            replace(_of_source(found, error, source), parts=[] if source == SUBMISSION else parts)
        )
    elif option is None or option == "source":
        found.faults.append(Fault.of(error))
    else:
        named = [name for name in found.kinds if is_named(name, {option: values[option]})]
        known = [*found.patch_files, *found.patchsets, *found.analyses]
        known += [*model["patches"], *model["measurements"]] if model else []
        is_stale = option in given and not named and not set(_listed(given[option])) <= set(known)
        # What was chosen may come back with a good copy of a broken file.
        if not (is_stale and found.faults):
            found.stale = [option] * is_stale
            found.faults.append(Fault.of(error, named[0] if len(named) == 1 else None, option))
    return model


def _of_source(found: Preview, error: HepslError, name: str) -> Fault:
    fault = Fault.of(error, name, "table" if found.kinds[name] == TABLE else "model")
    if fault.missing and found.kinds[name] == "combine":
        return with_all_templates(fault, name, list(found.kinds))
    # A file is sound if an option settles how it is read.
    return replace(fault, file=None) if isinstance(error, UnsettledError) or error.options else fault


def _inspected(sources: list[Path], values: dict[str, Any]) -> Model:
    checked_recipe(sources)
    values = {**values, "strict": False}
    model = hepsl.inspect(sources, **taken_by(hepsl.inspect, values)).to_dict()
    if model["kind"] == "collection":
        # For the error that `inspect` has made a note of.
        hepsl.load(sources, **taken_by(hepsl.load, values))
    return model


def _table_names(found: Preview, sources: list[Path]) -> list[str]:
    names = []
    for source in sources:
        if found.kinds.get(str(source), "archive") in (TABLE, "archive"):
            # What is wrong with them is said when the model is read.
            with suppress(InputError):
                names += [entry.name for entry in entries_of(files.open_path(source))]
    return names


def _listed(value: Any) -> list[str]:
    return [] if value is None else list(map(str, value if isinstance(value, list) else [value]))
