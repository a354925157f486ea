"""Opens the files that `shapes` lines name."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.option_values import Assignment
from hepsl.readers.combine.csv_templates import CsvTemplates
from hepsl.readers.histograms import RootFiles, RootHistogram


class TemplateFiles:
    """`redirections` are the values of --template-path."""

    def __init__(self, card: File, redirections: Sequence[Assignment[str]]) -> None:
        self._card, self._redirections, self._used = card, redirections, set[Assignment[str]]()
        self._root = RootFiles(self._open)
        self._tables: dict[str, CsvTemplates] = {}

    def has(self, path: str, name: str) -> bool:
        return self._table(path).has(name) if is_table(path) else self._root.has(path, name)

    def histogram(self, path: str, name: str, channel: str) -> RootHistogram:
        return (
            self._table(path).histogram(name, channel) if is_table(path) else self._root.histogram(path, name)
        )

    def note_unused(self) -> None:
        if unused := [one for one in self._redirections if one not in self._used]:
            warn(
                "unmatched_setting",
                f"--template-path {listing(unused)} applies to none of the card's templates",
            )

    def _table(self, path: str) -> CsvTemplates:
        if path not in self._tables:
            self._tables[path] = CsvTemplates(files.as_file(self._open(path)))
        return self._tables[path]

    def _open(self, path: str) -> File | Folder:
        for redirection in self._redirections:
            if (target := _redirected(path, redirection)) is not None:
                self._used.add(redirection)
                return files.open_path(target)
        # A card in an archive has come with its own templates, and was not written for this folder.
        if files.exists(self._card.name) and files.exists(path):
            return self._from_working_directory(path)
        try:
            return self._card.beside(path)
        except InputError as error:
            if files.exists(path):
                return self._from_working_directory(path)
            raise InputError(f"{error}; if the templates have moved, give --template-path") from None

    def _from_working_directory(self, path: str) -> File | Folder:
        found = files.open_path(path)
        with suppress(InputError):
            if files.digest([self._card.beside(path)]) != files.digest([found]):
                warn(
                    "ambiguous_file",
                    f"as in Combine, {path} is taken from the working directory; another lies beside the card",
                )
            return found
        note("file_found_elsewhere", f"as in Combine, {path} is taken from the working directory")
        return found


def is_table(path: str) -> bool:
    return path.lower().removesuffix(".gz").endswith(".csv")


def _redirected(path: str, redirection: Assignment[str]) -> str | None:
    """OLD=NEW replaces the start of a path. A folder is searched for the longest end of the path that it has."""
    old, new, folder = redirection.name, redirection.value, str(redirection)
    # The name of a folder may hold a "=" too.
    if old and not files.exists(folder):
        rest = path.removeprefix(old.rstrip("/"))
        if not path.startswith(old.rstrip("/")) or rest[:1] not in ("", "/"):
            return None
        return posixpath.join(new, rest.lstrip("/")) if rest else new
    parts = [part for part in path.split("/") if part not in ("", "..")]
    ends = (posixpath.join(folder, *parts[at:]) for at in range(len(parts)))
    return next((end for end in ends if files.exists(end)), None)
