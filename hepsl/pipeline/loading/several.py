"""Finds the likelihoods of a source that has several, such as an archive with a folder for each region."""

import posixpath
import re
from collections.abc import Sequence
from dataclasses import replace

from hepsl.diagnostics import collecting, note
from hepsl.errors import InputError, listing
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import submission_member
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.loading.job import Job
from hepsl.readers.options import ReadOptions
from hepsl.readers.recognition import classify, models_in

_LONGEST = 24
"""Of a prefix in the hepdata metadata."""
_LONGEST_FOLDER = 100
_MOST_UNASKED = 20
_TAKEN = ("hepdata", "sl", "slls")
_PARTS_OF_ONE = ("hepdata", "opthylic")
_WORD = re.compile(r"[\W_]*(?:[A-Z]?[a-z]+[A-Z\d]*(?![a-z])|[A-Z]+(?![a-z])\d*|[^\W_]+)")
"""With the marks before it. A capital starts a word too."""
_ENDINGS = re.compile(r"(?:\.(?:json|ya?ml|txt|dat|xml|gz))+$", re.I)
_BACKGROUND_ONLY = re.compile(r"[-_.]?(?:bkg|background)[-_]?only[-_.]?", re.I)


def jobs_of(job: Job) -> dict[str, Job]:
    """By a name for the folder and the tables of each. Empty if the source is one likelihood."""
    options = job.options(ReadOptions)
    # A signal is that of one likelihood, and the reader then asks which.
    if isinstance(job.source, Likelihood) or options.patch or options.signal or options.names_tables():
        return {}
    first = job.source[0]
    if len(job.source) == 1:
        members = _members_of(first, options.member) if isinstance(first, Folder) else []
        jobs = [replace(job, values={**job.values, "member": member}) for member in members]
        paths = members
    else:
        sources = [item for item in job.source if isinstance(item, File)]
        if len(sources) < len(job.source) or any(classify(item)[0] in _PARTS_OF_ONE for item in sources):
            return {}
        jobs, paths = [_of_file(job, item) for item in sources], [item.name for item in sources]
    if len(jobs) < 2:
        return {}
    shared = job.hepdata.get("prefix")
    labels = [
        str(one.hepdata["prefix"])
        if not shared and "prefix" in one.hepdata
        else f"{shared or ''} {name}".strip()
        for one, name in zip(jobs, _short_names(paths), strict=True)
    ]
    names, prefixes = _distinct(labels, _LONGEST_FOLDER), _distinct(labels, _LONGEST)
    if cut := [f"'{a}' for {b}" for a, b in zip(prefixes, labels, strict=True) if len(b) > _LONGEST]:
        note(
            "prefix_shortened",
            f"the names of HEPData's tables have room for {_LONGEST} characters of a model's name, so they start "
            f"with {listing(cut)}",
        )
    return {
        re.sub(r"[^A-Za-z0-9-]+", "_", name).strip("_"): replace(
            one, hepdata={**one.hepdata, "prefix": prefix}
        )
        for one, name, prefix in zip(jobs, names, prefixes, strict=True)
    }


def _members_of(folder: Folder, member: str | None) -> list[str]:
    """`member` may be an archive of models, as a HEPData submission has among its files."""
    if member is None:
        return _members(folder)
    named = [name for name in folder.members if f"/{name}".endswith(f"/{member.strip('/')}")]
    inner = folder.open(named[0]) if len(named) == 1 else None
    return [f"{named[0]}/{name}" for name in _members(inner)] if isinstance(inner, Folder) else []


def _members(folder: Folder) -> list[str]:
    if submission_member(folder) or any(name.endswith("globalInfo.txt") for name in folder.members):
        return []
    with collecting():
        models = models_in(folder)
        # Records are what a release wrote, and OpTHyLiC's cards are the channels of one model.
        is_one = any(classify(file)[0] in ("record", "opthylic") for file in models.values())
    if not is_one and len(models) > _MOST_UNASKED:
        raise InputError(
            f"{folder.name} holds {len(models)} models, perhaps one for each signal",
            advice=f"pick one with --member, or give those to release as sources: {listing(models, 20)}",
            options=["member"],
        )
    return [] if is_one else sorted(models)


def _of_file(job: Job, file: File) -> Job:
    if classify(file)[0] != "recipe":
        return replace(job, source=[file])
    own = Job.of(file.name, job.values)
    if own.values.get("add_to") != job.values.get("add_to"):
        raise InputError(f"{file.name}: several recipes make one submission, so give add_to as --add-to")
    return replace(own, hepdata={**own.hepdata, **job.hepdata})


def _short_names(paths: Sequence[str]) -> list[str]:
    """What tells the paths apart: RegionA of RegionA/BkgOnly.json."""
    bare = [_ENDINGS.sub("", path.replace("\\", "/")) for path in paths]
    stems = [_BACKGROUND_ONLY.sub(" ", posixpath.basename(path)).strip() for path in bare]
    folders = [posixpath.basename(posixpath.dirname(path)) for path in bare]
    both = [f"{folder} {stem}".strip() for folder, stem in zip(folders, stems, strict=True)]
    return next((one for one in (folders, stems) if len(set(one)) == len(one) and all(one)), both)


def _distinct(labels: Sequence[str], longest: int) -> list[str]:
    """Also as file names, which keep only letters and digits, and may ignore case."""
    found, seen = [], set(_TAKEN)
    for number, label in enumerate(labels, start=1):
        name, count = _shortened(label, labels, longest), number
        while (key := re.sub(r"[^a-z0-9]", "", name.lower())) in seen or not key:
            name, count = f"{_first_words(label, longest - 4)} {count}".strip(), count + 1
        found.append(name)
        seen.add(key)
    return found


def _shortened(label: str, labels: Sequence[str], longest: int) -> str:
    """Its first words. If they do not tell it from the other labels, then fewer, and those that do."""
    if len(label) <= longest:
        return label
    words, others = _WORD.findall(label), [_WORD.findall(other) for other in labels if other != label]
    partings = {
        next((at for at, word in enumerate(words) if other[at : at + 1] != [word]), len(words))
        for other in others
    }
    kept = sorted({0, *partings} - {len(words)})
    for at in range(len(words)):
        more = sorted({*kept, at})
        if len("".join(words[one] for one in more)) > longest:
            break
        kept = more
    return _first_words("".join(words[at] for at in kept), longest)


def _first_words(text: str, longest: int) -> str:
    """A first word that is too long is cut at its end."""
    ends = [word.end() for word in _WORD.finditer(text) if word.end() <= longest]
    return text[: max(ends, default=longest)].strip()
