"""The full model as an attachment of a submission: the files that it was read from, and its patchset."""

import gzip
import io
import json
import posixpath
import re
import tarfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.models.added_signal import unused_name
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.options import flag
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.options import ReleaseOptions
from hepsl.readers.combine.template_files import redirected
from hepsl.readers.detect import read_model
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.workspace import WorkspaceModel
from hepsl.writers.hepdata.submission import FULL_MODEL

_ARCHIVE = f"{FULL_MODEL}.tar.gz"
_LARGEST_PLAIN_FILE = 10_000_000
_FORMATS = {
    "hs3": ("an HS3 file", "HS3"),
    "histfactory": ("HistFactory XML with its histograms", "HistFactory"),
    "combine": ("a Combine datacard with its inputs", None),
    "rooworkspace": ("a RooWorkspace", None),
}
"""In words, and as the site's type."""
_COMPRESSED = re.compile(r"\.(?:gz|xz|bz2)$", re.I)
_OF_PLACES = {"member", "patchset", "template_path"}
"""Options that say where files are, which the archive settles."""


@dataclass(frozen=True)
class FullModel:
    name: str
    data: bytes
    description: str
    kind: str | None
    """Its type on the site, by which searches find it."""


def full_model_of(analysis: Analysis) -> FullModel | None:
    """None unless --attach-full asks for it."""
    job, model = analysis.job, analysis.model
    if not job.options(ReleaseOptions).attach_full:
        return None
    options = job.options(ReadOptions)
    if not analysis.is_full_model:
        raise _refusal("the source is itself simplified, so there is none")
    if blinded(model) or options.blind:
        raise _refusal("the analysis is blinded, and the full model's files may hold the data")
    found = _workspace(model) if isinstance(model, WorkspaceModel) else _source_files(analysis, options)
    used = job.stated_options(ReadOptions).items()
    stated = [f"{flag(name)} {_typed(value)}".strip() for name, value in used if name not in _OF_PLACES]
    remark = f" The simplified likelihoods were made from it with {' '.join(stated)}." * bool(stated)
    return replace(found, description=f"Full statistical model: {found.description}.{remark}")


def _refusal(cause: str) -> InputError:
    return InputError(
        f"the full model cannot be attached: {cause}",
        advice="leave out --attach-full",
        options=["attach_full"],
    )


def _typed(value: object) -> str:
    return "" if value is True else ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _workspace(model: WorkspaceModel) -> FullModel:
    """Under the names that ATLAS's archives use, by which other programs find the parts."""
    source = model.workspace_source
    patchset, patches = source.patchset, {patch.name: patch for patch in model.patches}
    name = "BkgOnly.json" if patchset or patches else "workspace.json"
    documents: dict[str, object] = {name: source.base}
    text = f"the pyhf workspace {name}"
    if patchset and patchset.document:
        documents["patchset.json"] = patchset.document
        patches = {key: one for key, one in patches.items() if patchset.patches.get(key) != one}
        text += f", and patchset.json with {len(patchset.patches)} signals"
    elif patchset:
        patches |= patchset.patches
    for patch in patches.values():
        stem = re.sub(
            r"[^\w.+-]+", "_", re.sub(r"^patch[._]|\.json(\.gz)?$", "", posixpath.basename(patch.name))
        )
        documents[
            unused_name(f"patch_{stem}", [one.removesuffix(".json") for one in documents]) + ".json"
        ] = patch.operations
    text += f", and {len(patches)} JSON patch{'es' * (len(patches) > 1)}" * bool(patches)
    contents = {key: json.dumps(document).encode() for key, document in documents.items()}
    return FullModel(_ARCHIVE, _tarred(contents), text, "HistFactory")


def _source_files(analysis: Analysis, options: ReadOptions) -> FullModel:
    """Reads the source again to see which files it opens, and then the archive to see that it is whole."""
    kind = (analysis.model.origin.source or {}).get("format", "")
    words, site_type = _FORMATS.get(kind, (f"files in the format '{kind}'", None))
    mains, opened = _main_files(analysis), dict[str, File]()
    names = [_COMPRESSED.sub("", file.basename) for file in mains]
    plain = replace(options, member=None, template_path=())  # type: ignore[call-arg]
    try:
        with collecting():
            original = read_model(mains, replace(options, member=None))[1]
            read_model([_watched(file, "", opened, options) for file in mains], plain)
            depth, contents = _laid_out(dict(zip(names, mains, strict=True)), opened)
            data, names = _tarred(contents), ["model/" * depth + name for name in names]
            archive = files.from_bytes(_ARCHIVE, data)
            assert isinstance(archive, Folder)
            copy = read_model(list(map(archive.open, names)), plain)[1]
        if not _is_same(original, copy):
            raise InputError("they give another likelihood")
    except InputError as error:
        raise InputError(
            f"the full model cannot be attached: its files cannot be gathered into one archive: {error}",
            advice="put them all beside the source",
            options=["attach_full"],
        ) from None
    if kind == "hs3" and len(mains[0].data) <= _LARGEST_PLAIN_FILE:
        return FullModel(f"{FULL_MODEL}.json", mains[0].data, words, site_type)
    return FullModel(_ARCHIVE, data, f"{words} ({', '.join(names)})", site_type)


def _main_files(analysis: Analysis) -> list[File]:
    """Those that the reader was given. Of a folder, it is the one that the provenance names."""
    source, origin = analysis.job.source, analysis.model.origin.source or {}
    if isinstance(source, Likelihood):
        raise _refusal("a model that is loaded already has no files; give its source")
    if not isinstance(folder := source[0], Folder):
        return list(map(files.as_file, source))
    member = (analysis.job.options(ReadOptions).member or "").strip("/")
    names = (one for one in folder.members if posixpath.basename(one) == origin.get("name") and member in one)
    found = [files.as_file(folder.open(name)) for name in names]
    found = [file for file in found if file.digest() == origin.get("sha256")][:1] or found
    if len(found) != 1:
        raise _refusal(f"the model's own file is not found in {folder.name}; unpack that, and give the file")
    return found


def _watched(file: File, home: str, opened: dict[str, File], options: ReadOptions) -> File:
    """It notes in `opened` the files that it names, wherever they are found, by their path from the main file."""

    def beside(path: str) -> File | Folder:
        targets = filter(None, (redirected(path, one) for one in options.template_path))  # type: ignore[attr-defined]
        ways: list[Callable[[], File | Folder]] = [partial(files.open_path, one) for one in targets]
        ways.append(partial(file.beside, path))
        for way in ways:
            with suppress(InputError):
                return seen(path, way())
        return seen(path, files.open_path(path))

    def seen(path: str, found: File | Folder) -> File | Folder:
        if isinstance(found, Folder):
            return found
        place = posixpath.normpath(posixpath.join(home, path))
        opened[place] = found
        return _watched(found, posixpath.dirname(place), opened, options)

    return replace(file, beside=beside)


def _laid_out(mains: Mapping[str, File], opened: Mapping[str, File]) -> tuple[int, dict[str, bytes]]:
    """The main files lie deep enough for every `..` to stay inside. An absolute path loses its folder, in texts too."""
    depth = max((path.split("/").count("..") for path in opened), default=0)
    folders = sorted({posixpath.dirname(path) for path in opened if path.startswith("/")}, key=len)[::-1]
    contents = {}
    for path, file in {**opened, **mains}.items():
        data = file.data
        for folder in folders if folders and file.is_text else ():
            data = data.replace(f"{folder}/".encode(), b"")
        place = posixpath.basename(path) if path.startswith("/") else path
        data = gzip.compress(data, mtime=0) if path.lower().endswith(".gz") else data
        contents[posixpath.normpath("model/" * depth + place)] = data
    return depth, contents


def _is_same(one: Likelihood, other: Likelihood) -> bool:
    if one.parameters.names != other.parameters.names or one.binned().bins != other.binned().bins:
        return False
    x = one.parameters.init + 0.01 * np.cos(np.arange(len(one.parameters))) * ~one.parameters.fixed
    sides = [np.r_[model.binned().yields(x), model.observations.counts] for model in (one, other)]
    return np.array_equal(sides[0], sides[1], equal_nan=True)


def _tarred(contents: Mapping[str, bytes]) -> bytes:
    """Without time stamps, so that the same files give the same bytes."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in sorted(contents.items()):
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return gzip.compress(buffer.getvalue(), compresslevel=6, mtime=0)
