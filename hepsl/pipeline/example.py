"""Writes a built-in example."""

from importlib import import_module
from pathlib import Path

from hepsl.errors import InputError, suggestion
from hepsl.formats.atomic import write_files

KINDS = ("search", "diphoton")


def example_files(kind: str) -> dict[str, bytes]:
    if kind not in KINDS:
        raise InputError(f"there is no example '{kind}'; {suggestion(kind, KINDS)}")
    return import_module(f"hepsl.examples.{kind}").files()


def write_example(folder: str | Path, kind: str = "search") -> list[Path]:
    contents = example_files(kind)
    for name, data in contents.items():
        path = Path(folder, name)
        if path.is_file() and path.read_bytes() != data:
            raise InputError(
                f"{path} exists with other content, and is not overwritten; choose another folder"
            )
    write_files(folder, contents)
    return [Path(folder, name) for name in contents]
