"""What a reader is, and what it is given. Nothing numerical is imported, since `hepsl --help` needs the readers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.documents import looks_like_json, parse_document
from hepsl.formats.files import File, Folder
from hepsl.formats.text import ROOT_MAGIC
from hepsl.options import Options

if TYPE_CHECKING:
    from hepsl.models.likelihood import Likelihood
    from hepsl.readers.contents import Listing
    from hepsl.readers.root.file import RootFile

TEXT_SUFFIXES = (".json", ".txt", ".dat", ".yaml", ".yml", ".xml")
CARDS = "Datacards and other formats"
"""The subject under which help lists the options of the built-in readers."""


@dataclass(eq=False)
class Source:
    """What a reader is asked to recognise, or to read."""

    opened: Sequence[File | Folder]
    """One file; or several, for a reader that `joins` them."""
    folder: Folder | None = None
    """The folder or archive that the file was picked from, if any."""
    made: Mapping[str, Any] | None = None
    """The document that another reader has made of the file, which then stands for its content."""
    format: str = ""
    """The name of the reader that has recognised the file."""

    @cached_property
    def file(self) -> File:
        """The first file."""
        return files.as_file(self.opened[0])

    @property
    def text(self) -> str:
        """The file's text. It is empty if the file is binary, and `file.data` has the bytes."""
        return self.file.text if self.made is None and self.file.is_text else ""

    @cached_property
    def document(self) -> Any:
        """The file, parsed as JSON or YAML. An `InputError` says why if it is neither."""
        return parse_document(self.file) if self.made is None else self.made

    @cached_property
    def is_json(self) -> bool:
        """Whether the file starts as JSON does. It need not be valid."""
        return self.made is not None or (bool(self.text) and looks_like_json(self.file))

    @cached_property
    def root_file(self) -> "RootFile":
        """The file, opened as a ROOT file. An `InputError` says why if it is none."""
        from hepsl.readers.root.file import RootFile

        return RootFile(self.file.name, self.file.data)

    @property
    def root_classes(self) -> Mapping[str, str]:
        """The class of each object in a ROOT file, by its path. It is empty for any other file."""
        return self.root_file.kinds if self.made is None and self.file.data.startswith(ROOT_MAGIC) else {}

    def mapping(self, *keys: str) -> Mapping[str, Any]:
        """The document if it is a JSON object, or YAML with one of `keys` at its top. Else an empty dict.

        Other text is not parsed, so this is how to recognise a format by its keys.
        """
        key_line = rf"""^["']?(?:{"|".join(map(re.escape, keys))})["']?[ \t]*:"""
        if self.is_json or re.search(key_line, self.text, re.M | re.I):
            return self.document if isinstance(self.document, dict) else {}
        return {}

    def origin(self) -> dict[str, str]:
        """What provenance says of it."""
        name = ", ".join(item.basename for item in self.opened)
        return {"name": name, "sha256": files.digest(self.opened), "format": self.format}


@dataclass(frozen=True)
class Reader:
    """One format of source: how it is recognised and read, and its options."""

    recognises: Callable[[Source], bool]
    """Whether a file has this format, by its content. It is asked about every file, so it must be quick."""
    read: Callable[[Source, Any], Any] | str
    """Takes the `Source` and the options. Returns a pyhf workspace, a dict in one of hepsl's formats, or a model.

    Given as "module:function", it is imported only when a file is read.
    """
    options: type[Options] | None = None
    """Its own options, which become flags, keywords and keys of a recipe."""
    suffixes: tuple[str, ...] = TEXT_SUFFIXES
    """In a folder or an archive, only files that end so are tried. In lower case."""
    joins: bool = False
    """Whether several files of this format make one model."""
    names_file: bool = True
    """Whether hepsl puts the file's name before the message of an `InputError`."""
    contents: Callable[[Source, Any], Sequence["Listing"]] | str | None = None
    """What `inspect` lists of the source, even if it is no single model. It takes what `read` takes."""


class ReadAs(NamedTuple):
    """What a reader returns if its model takes the options of another kind of source too."""

    kind: str
    model: "Likelihood"


def no_model(recognises: Callable[[Source], bool], advice: str) -> Reader:
    """For a file that is known but holds no model. Reading it raises `advice`."""

    def refuse(source: Source, options: Options) -> NoReturn:
        raise InputError(advice)

    return Reader(recognises, refuse, suffixes=())
