"""Tells the kind of a source from its content, and hands it to its reader."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.documents import looks_like_json, parse_document, require_no_wrapping
from hepsl.formats.fields import brief, naming
from hepsl.formats.files import File, Folder
from hepsl.formats.hs3 import is_hs3
from hepsl.formats.inline import InlineDocument, InlineSignal
from hepsl.formats.text import ROOT_MAGIC
from hepsl.models.likelihood import Likelihood
from hepsl.options import declaration, flag
from hepsl.readers.options import ReadOptions
from hepsl.readers.records import read_sl, read_slls
from hepsl.readers.workspaces.histfactory import is_workspace
from hepsl.readers.workspaces.patches import is_patch, is_patchset
from hepsl.readers.workspaces.workspace import read_workspace

Opened = File | Folder

_OWN_FORMATS = {
    "hepsl.sl": "record",
    "hepsl.slls": "record",
    "hepsl.model": "model",
    "hepsl.unbinned": "unbinned",
    "hepsl.recipe": "recipe",
}
# Each is a module with read(file, document, options); imported when needed, since some are heavy.
_DOCUMENT_READERS = {"model": "model_file", "unbinned": "unbinned", "fastprof": "fastprof", "hs3": "hs3"}
_COMBINE = re.compile(
    r"^[ \t]*(?:[ijk]max[ \t]+[\d*]|shapes[ \t]+\S+[ \t]+\S|(?:rate|process)[ \t]+[^:\s])", re.M | re.I
)
_OPTHYLIC = re.compile(r"^[ \t]*\+(?:bg|sig|data|setup)\b", re.M | re.I)
_YAML_MODEL = re.compile(
    r"""^["']?(?:format|model|channels|source|m1|patches|distributions)["']?[ \t]*:""", re.M | re.I
)
_HEPDATA_YAML = re.compile(r"^(?:in)?dependent_variables[ \t]*:", re.M)
_OF_ANY_TABLE = ("error_label", "error_unit", "error_sides", "yield_unit", "match_by_position")
_SMODELS_INFO = "globalInfo.txt"
_HISTFACTORY = re.compile(r"<(Combination|Channel)[\s>]")
_XML_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.S)
_IDENTIFIER = re.compile(
    r"(?:ins)?\d+(?:[./]?v\d+)?$|https?://|(?:doi|hepdata|sandbox)\b|10\.17182/|(?:www\.)?hepdata\.net", re.I
)


def open_source(source: str | Path | Mapping[str, Any], options: ReadOptions) -> Opened:
    """A document such as a `pyhf.Workspace`, a path, or else a HEPData identifier."""
    if isinstance(source, Mapping):
        return InlineDocument.of(
            source, "the given workspace" if "channels" in source else "the given source"
        ).opened()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a source is a path, an identifier, a workspace or a model, and not {brief(source)}"
        )
    if not files.exists(source) and isinstance(source, str) and _IDENTIFIER.match(source):
        from hepsl.readers.hepdata.client import open_identifier

        return open_identifier(source, options)
    return files.open_path(source)


def classify(file: File) -> tuple[str, Any]:
    """The file's kind, and its parsed content if that was needed to tell."""
    if file.data.startswith(b"\x93NUMPY") or file.basename == _SMODELS_INFO:
        return "hepdata", None
    if file.data.startswith(ROOT_MAGIC):
        raise InputError(_about_root_file(file))
    text = file.text
    if not text.strip():
        raise InputError(f"{file.name} is empty")
    if not looks_like_json(file):
        require_no_wrapping(file)
        if text.lstrip().startswith("<") and (found := _HISTFACTORY.search(_XML_COMMENT.sub("", text))):
            return "histfactory" if found[1] == "Combination" else "histfactory channel", None
        if _HEPDATA_YAML.search(text):
            return "hepdata", None
        if not _YAML_MODEL.search(text):
            if _OPTHYLIC.search(text):
                return "opthylic", None
            # One line that starts with 'process' is the header of a table of yields.
            marks = [found.split()[0].lower() for found in _COMBINE.findall(text)]
            return "hepdata" if marks in ([], ["process"]) else "combine", None
    document = parse_document(file)
    return _document_kind(file, document), document


def read_model(opened: Sequence[Opened], options: ReadOptions) -> tuple[str, Likelihood]:
    """The kind of the source, and its model."""
    folder = opened[0] if len(opened) == 1 and isinstance(opened[0], Folder) else None
    if folder is None and options.member is not None:
        raise InputError("--member picks from a folder or an archive, and the source is none")
    chosen = list(opened) if folder is None else _choose(folder, options)
    if folder is not None and isinstance(chosen[0], Folder) and chosen[0].name != folder.name:
        # The member is an archive itself, as a submission's workspaces are.
        rest = (options.member or "").partition(chosen[0].basename)[2].strip("/")
        return read_model(chosen, replace(options, member=rest or None))
    told: list[tuple[str, Any]] = [
        classify(item) if isinstance(item, File) else ("hepdata", None) for item in chosen
    ]
    kind, document = told[0]
    if len(chosen) > 1 and (kind not in ("hepdata", "opthylic") or any(other != kind for other, _ in told)):
        raise InputError(
            "only tables, or OpTHyLiC cards, make one source together; for records use `hepsl combine`"
        )
    # Only reading them shows whether tables are a record of ours, which takes a patch.
    is_open = kind == "hepdata" and bool(options.patch)
    settled = replace(options, patch=(), patchset=None, ignore_digest=False) if is_open else options
    _require_applicable(settled, "workspace" if kind == "histfactory" else kind, chosen[0].name)
    if kind == "hepdata":
        from hepsl.readers.tables.likelihood import SubmittedSL, read_tables

        tables = _with_origin(read_tables(chosen, options), chosen, kind)
        # A submission without an SL is read as the SLLS record attached to it.
        if tables.kind == "slls" or isinstance(tables, SubmittedSL):
            return "record", tables
        _require_applicable(options, kind, chosen[0].name)
        return kind, tables
    texts = [files.as_file(item) for item in chosen]
    file = texts[0]
    if kind == "workspace":
        return kind, read_workspace(file, document, options, folder)
    if kind == "histfactory":
        from hepsl.readers.workspaces.xml_model import read_xml

        return "workspace", read_xml(file, options, folder)
    with naming(file.name if len(texts) == 1 else ""):
        if kind == "record":
            model: Likelihood = read_sl(document) if document["format"] == "hepsl.sl" else read_slls(document)
        elif kind == "opthylic":
            model = _reader(kind)(texts, options)
        elif kind == "combine":
            model = _reader(kind)(file, options)
        elif kind in _DOCUMENT_READERS:
            model = _reader(_DOCUMENT_READERS[kind])(file, document, options)
        else:
            raise InputError(_NO_MODEL[kind])
    return kind, _with_origin(model, chosen, kind)


_NO_MODEL = {
    "histfactory channel": "this is one channel of HistFactory XML; give the file whose <Combination> lists it",
    "patch": "this is a JSON patch; give its workspace as the source, and this with --patch",
    "patchset": "this is a patchset; give its workspace as the source, and this with --patchset",
    "recipe": "a recipe must be given on its own, and cannot be another recipe's source",
    "validation": "this is a result, not a model; the records are sl.json and slls.json beside it",
}


def _about_root_file(file: File) -> str:
    from hepsl.readers.histograms import RootFiles

    workspaces = RootFiles(lambda _: file).names_of(file.name, "RooWorkspace")
    if not workspaces:
        return (
            f"{file.name} is a ROOT file, which is no model by itself; "
            "give the HistFactory XML file or the datacard that uses its histograms"
        )
    return (
        f"{file.name} is a ROOT file with a RooWorkspace, which only ROOT can read. Export it as HS3 with ROOT 6.30 "
        f"or later, and give model.json as the source. In Python: import ROOT; file = ROOT.TFile({file.name!r}); "
        f"ROOT.RooJSONFactoryWSTool(file.Get({workspaces[0]!r})).exportJSON('model.json'). "
        "For a workspace of Combine's, give its datacard"
    )


def _reader(module: str) -> Callable[..., Likelihood]:
    return import_module(f"hepsl.readers.{module}").read


def _document_kind(file: File, document: Any) -> str:
    if is_patch(document):
        return "patch"
    if not isinstance(document, dict):
        return "hepdata"
    if "format" in document:
        name = document["format"]
        if name in ("hepsl.validation", "hepsl.grid"):
            return "validation"
        if not isinstance(name, str) or name not in _OWN_FORMATS:
            raise InputError(f"{file.name}: unknown format '{name}'; {suggestion(name, _OWN_FORMATS)}")
        return _OWN_FORMATS[name]
    for kind, found in (
        ("hs3", is_hs3(document)),
        ("fastprof", "model" in document),
        ("workspace", is_workspace(document) or "observations" in document),
        ("patchset", is_patchset(document)),
        ("recipe", "source" in document),
    ):
        if found:
            return kind
    if {"m1", "m2"} & {key.lower() for key in document}:
        raise InputError(
            f"""{file.name}: an SL record needs the keys "format": "hepsl.sl" and "version": 1"""
        )
    return "hepdata"


def models_in(folder: Folder) -> dict[str, File]:
    """The members that are models, as opposed to tables, patches and text."""
    models = {}
    for name in folder.members:
        base = name.rsplit("/", 1)[-1].lower().removesuffix(".gz")
        if (
            base.endswith((".json", ".txt", ".dat", ".yaml", ".yml", ".xml"))
            and "patch" not in base
            and "readme" not in base
        ):
            item = folder.open(name)
            if (
                isinstance(item, File)
                and item.data.strip()
                and classify(item)[0] not in ("hepdata", *_NO_MODEL)
            ):
                models[name] = item
    return models


def _choose(folder: Folder, options: ReadOptions) -> list[Opened]:
    """What to read of a folder: the member asked for, its one model, or else the whole as tables."""
    if options.member is not None:
        inside = {
            name: open_it
            for name, open_it in folder.members.items()
            if f"/{options.member.strip('/')}/" in f"/{name}/" or options.member.startswith(f"{name}/")
        }
        if not inside:
            raise InputError(
                f"{folder.name} holds no '{options.member}'; {suggestion(options.member, folder.members)}"
            )
        if len(inside) == 1:
            return [next(iter(inside.values()))()]
        folder = replace(folder, members=inside)
    elif any(name.rsplit("/", 1)[-1].lower() == "submission.yaml" for name in folder.members):
        return [folder]
    if any(name.rsplit("/", 1)[-1] == _SMODELS_INFO for name in folder.members):
        return [folder]
    try:
        models = models_in(folder)
    except InputError:
        # A file that cannot be read does not stand in the way of the tables that are asked for.
        if not options.names_tables():
            raise
        return [folder]
    if len(models) > 1:
        raise InputError(
            f"{folder.name} holds {len(models)} models; pick one with --member: {listing(models, 20)}"
        )
    return [*models.values()] or [folder]


def note_idle_options(options: ReadOptions, kind: str, name: str) -> None:
    """Those about tables where none is read, and a patchset from which nothing is taken."""
    has_table = options.term or (options.signal and not isinstance(options.signal, InlineSignal))
    idle = [flag(option) for option in _OF_ANY_TABLE if option in options.changed()]
    if idle and kind != "hepdata" and not has_table:
        note("unused_read_option", f"{listing(idle)} is about tables, and changes nothing in {name}")
    if options.patchset and kind == "record" and not options.patch:
        note("unused_read_option", "--patchset has no effect on a record without --patch")


def _require_applicable(options: ReadOptions, kind: str, name: str) -> None:
    note_idle_options(options, kind, name)
    changed = options.changed()
    for item in fields(options):
        formats = declaration(item).formats
        if item.name in changed and formats and kind not in formats and kind not in _NO_MODEL:
            raise InputError(
                f"{flag(item.name)} applies to {' and '.join(formats)} sources, but {name} is of the kind '{kind}'"
            )


def _with_origin(model: Likelihood, opened: Sequence[Opened], kind: str) -> Likelihood:
    if model.origin.source is not None:
        return model
    name = ", ".join(item.basename for item in opened)
    return model.with_origin(source={"name": name, "sha256": files.digest(opened), "format": kind})
