"""Opens the files that `shapes` lines name."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.option_values import Assignment
from hepsl.readers.combine.csv_templates import CsvTemplates
from hepsl.readers.histograms import RootFiles, RootHistogram
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.workspace import RooWorkspace


class TemplateFiles:
    """`redirections` are the values of --template-path."""

    def __init__(self, card: File, redirections: Sequence[Assignment[str]]) -> None:
        self._card, self._redirections, self._used = card, redirections, set[Assignment[str]]()
        self._root = RootFiles(self._open)
        self._tables: dict[str, CsvTemplates] = {}
        self._located: dict[str, str] = {}

    def has(self, path: str, name: str) -> bool:
        if is_table(path):
            return self._table(path).has(name)
        return self._find(path, name) is not None if ":" in name else self._root.has(path, name)

    def histogram(self, path: str, name: str, channel: str) -> RootHistogram:
        """A TH1, or one from a table."""
        return (
            self._table(path).histogram(name, channel) if is_table(path) else self._root.histogram(path, name)
        )

    def stored(self, path: str, name: str) -> RootObject | None:
        """What WORKSPACE:NAME stands for: data, or else a pdf or function. None for any other kind of name."""
        if is_table(path) or ":" not in name:
            return None
        if (found := self._find(path, name)) is None:
            workspace, own = self.workspace(path, name.partition(":")[0]), name.partition(":")[2]
            known = [*workspace.datasets, *workspace.nodes]
            raise InputError(f"{workspace.label} holds no '{own}'; {suggestion(own, known)}")
        return found

    def workspace(self, path: str, name: str) -> RooWorkspace:
        return self._root.workspace(path, name)

    def located(self, path: str) -> str:
        """For a path from Combine's working directory: that path, or else the longest end of it beside the card."""
        if path not in self._located:
            parts = path.split("/")
            is_found = files.exists(path) or any(redirected(path, one) for one in self._redirections)
            ends = [] if is_found else ["/".join(parts[at:]) for at in range(len(parts))]
            self._located[path] = found = next((end for end in ends if self._is_beside(end)), path)
            if found != path:
                note("file_found_elsewhere", f"{path} is taken as {found}, beside the card")
        return self._located[path]

    def _is_beside(self, path: str) -> bool:
        with suppress(InputError):
            return isinstance(self._card.beside(path), File)
        return False

    def _find(self, path: str, name: str) -> RootObject | None:
        workspace, _, name = name.partition(":")
        held = self.workspace(path, workspace)
        return held.datasets.get(name) or held.nodes.get(name)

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
            if (target := redirected(path, redirection)) is not None:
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
            raise error.advising("if the templates have moved, give --template-path") from None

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


def redirected(path: str, redirection: Assignment[str]) -> str | None:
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
