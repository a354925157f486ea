"""Tells the format of a file from its content, by asking the readers."""

from dataclasses import replace
from typing import Any

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats.documents import require_no_wrapping
from hepsl.formats.files import File, Folder
from hepsl.formats.text import ROOT_MAGIC
from hepsl.readers.own_formats import require_no_bare_moments
from hepsl.readers.protocol import TEXT_SUFFIXES, Source
from hepsl.readers.registry import READERS, TABLES


def format_of(source: Source) -> str:
    """The name of the reader for one file. Text that none recognises is taken for tables."""
    if name := _recognised(source):
        return name
    file = source.file
    if file.data.startswith(ROOT_MAGIC):
        raise InputError(
            f"{file.name} is a ROOT file with no RooWorkspace and no fit of Combine's, and so no model by itself",
            advice="give the HistFactory XML file or the datacard that uses its histograms, or name them with "
            "--observed, --background and --covariance",
            code="only_histograms",
            file=file.name,
        )
    if not file.text.strip():
        raise InputError(f"{file.name} is empty")
    require_no_bare_moments(source)
    return TABLES


def classify(file: File) -> tuple[str, Any]:
    """The file's format, and its parsed content if that was needed to tell."""
    source = Source([file])
    return format_of(source), vars(source).get("document")


def models_in(folder: Folder) -> dict[str, File]:
    """The members that are models, as opposed to tables, patches and text."""
    suffixes = tuple(suffix for _, reader in READERS.working() for suffix in reader.suffixes)
    models = {}
    for name in folder.members:
        base = name.rsplit("/", 1)[-1].lower().removesuffix(".gz")
        if not base.endswith(suffixes) or "patch" in base or "readme" in base:
            continue
        item = folder.open(name)
        if isinstance(item, File) and item.data.strip():
            # A text file that cannot be read may be the model. Any other, such as a card's templates, is passed over.
            kind = (format_of if base.endswith(TEXT_SUFFIXES) else _recognised)(Source([item]))
            if kind and base.endswith(READERS[kind].suffixes):
                models[name] = item
    return models


def root_models_in(folder: Folder) -> dict[str, File]:
    """The workspaces and fits in a folder of nothing but ROOT files. Beside a card or a table, they are its inputs."""
    names = [name for name in folder.members if "readme" not in name.rsplit("/", 1)[-1].lower()]
    if not all(name.lower().removesuffix(".gz").endswith(".root") for name in names):
        return {}
    opened = {name: folder.open(name) for name in names}
    return {
        name: item for name, item in opened.items() if isinstance(item, File) and _recognised(Source([item]))
    }


def as_document(source: Source, document: dict[str, Any]) -> tuple[str, Source]:
    """For a document that a reader has made of a file: the built-in reader that takes it on, and its source."""
    made = replace(source, made=document)
    kind = _built_in(made)
    if kind is None or not READERS[kind].suffixes:
        raise InputError(
            f"the reader '{source.format}' gave a dict that is no pyhf workspace, and in none of hepsl's formats"
        )
    return kind, made


def _recognised(source: Source) -> str | None:
    """Plug-ins come first, since their formats may share keys with the built-in ones."""
    claims = [name for name, _ in READERS.working() if name not in READERS.built_in and _claims(name, source)]
    if len(claims) > 1:
        raise InputError(
            f"the plug-ins {' and '.join(map(repr, claims))} each take {source.file.name} for theirs; uninstall one"
        )
    if claims:
        return claims[0]
    if source.text and not source.is_json:
        require_no_wrapping(source.file)
    return _built_in(source)


def _built_in(source: Source) -> str | None:
    return next((name for name in READERS.built_in if READERS[name].recognises(source)), None)


def _claims(plugin: str, source: Source) -> bool:
    try:
        return bool(READERS[plugin].recognises(source))
    except InputError:
        # The file is not what it tried to parse it as. If the file is at fault, its own reader says so.
        return False
    except Exception as error:  # Another package's code may raise anything.
        warn(
            "broken_plugin",
            f"the plug-in '{plugin}' failed to look at {source.file.name} ({type(error).__name__}: {error})",
        )
        return False
