"""Writes a built-in example."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import InputError, suggestion
from hepsl.formats.atomic import write_files

KINDS = ("search", "diphoton", "unfolding", "datacard")


@dataclass(frozen=True)
class ExampleFiles(Displayed):
    """The files of a built-in example."""

    written: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"written": list(self.written), **as_json(self.diagnostics)}

    def tables(self) -> list[DisplayTable]:
        return [DisplayTable("Written", [""], [[name] for name in self.written])]


def example_files(kind: str) -> dict[str, bytes]:
    if kind not in KINDS:
        raise InputError(f"there is no example '{kind}'; {suggestion(kind, KINDS)}")
    return import_module(f"hepsl.examples.{kind}").files()


def write_example(folder: str | Path, kind: str = "search") -> ExampleFiles:
    contents = example_files(kind)
    for name, data in contents.items():
        path = Path(folder, name)
        if path.is_file() and _content(path, path.read_bytes()) != _content(path, data):
            raise InputError(
                f"{path} exists with other content, and is not overwritten; choose another folder"
            )
    write_files(folder, contents)
    return ExampleFiles(tuple(str(Path(folder, name)) for name in contents))


def _content(path: Path, data: bytes) -> object:
    """A ROOT file holds the time at which it was written, so its content is that of its histograms."""
    if path.suffix != ".root":
        return data
    from hepsl.readers.root.file import RootFile
    from hepsl.readers.root.histograms import histogram

    try:
        file = RootFile(str(path), data)
        return {name: histogram(file.object(name)).values.tolist() for name in file.kinds}
    except InputError:
        return data
