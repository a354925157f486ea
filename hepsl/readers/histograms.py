"""Histograms from ROOT files."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.formats.files import File, Folder, as_file
from hepsl.models.arrays import Array
from hepsl.readers.root.file import RootFile
from hepsl.readers.root.workspace import RooWorkspace


@dataclass(frozen=True, eq=False)
class RootHistogram:
    """Without underflow and overflow."""

    name: str
    values: Array
    errors: Array
    edges: Array

    def require_binning_of(self, other: "RootHistogram") -> None:
        if not self.has_edges_of(other):
            raise InputError(f"{self.name} and {other.name} have different bin edges")

    def has_edges_of(self, other: "RootHistogram") -> bool:
        """Another number of bins is an error."""
        if len(self.values) != len(other.values):
            raise InputError(
                f"{self.name} has {len(self.values)} bins, but {other.name} has {len(other.values)}"
            )
        return bool(np.abs(self.edges - other.edges).max() <= 1e-3 * np.abs(np.diff(other.edges)).min())


class RootFiles:
    """Opens each file once, by the path that a card gives."""

    def __init__(self, open_path: Callable[[str], File | Folder]) -> None:
        self._open_path = open_path
        self._opened: dict[str, Any] = {}
        self._files: dict[str, RootFile] = {}
        self._workspaces: dict[tuple[str, str], RooWorkspace] = {}

    def file(self, path: str) -> RootFile:
        if path not in self._files:
            self._files[path] = RootFile(path, as_file(self._open_path(path)).data)
        return self._files[path]

    def workspace(self, path: str, name: str) -> RooWorkspace:
        if (path, name) not in self._workspaces:
            self._workspaces[path, name] = RooWorkspace(self.file(path).object(name))
        return self._workspaces[path, name]

    def has(self, path: str, name: str) -> bool:
        directory = self._directory(path)
        with _reading(path):
            return name in directory

    def is_histogram(self, path: str, name: str) -> bool:
        """Without reading it."""
        directory = self._directory(path)
        with _reading(path):
            return name in directory and directory.classname_of(name).startswith("TH1")

    def names_of(self, path: str, kind: str) -> list[str]:
        """The objects of one class."""
        directory = self._directory(path)
        with _reading(path):
            return [name for name, own in directory.classnames(cycle=False).items() if own == kind]

    def histogram(self, path: str, name: str) -> RootHistogram:
        directory, label = self._directory(path), f"'{name}' of {path}"
        with _reading(path):
            if name not in directory:
                raise InputError(f"{path} holds no '{name}'; {suggestion(name, directory.keys(cycle=False))}")
            kind = directory.classname_of(name)
            if not kind.startswith("TH1"):
                raise InputError(f"{label} is a {kind}, and only TH1 histograms are supported")
            found = directory[name]
            values, errors = (np.array(part, dtype=float) for part in (found.values(), found.variances()))
            caps.require_at_most(len(values), caps.BINS, f"{label}: the number of bins")
            edges = np.array(found.axis().edges(), dtype=float)
        bad = ~np.isfinite(values) | ~np.isfinite(errors)
        if bad.any():
            raise InputError(f"bin {np.argmax(bad) + 1} of {label} is not a finite number")
        return RootHistogram(label, values, np.sqrt(np.abs(errors)), edges)

    def matrix_names(self, path: str) -> list[str]:
        directory = self._directory(path)
        with _reading(path):
            return list(directory.keys(cycle=False, filter_classname="TH2[CSIFDL]"))

    def matrix(self, path: str, name: str) -> tuple[Array, list[str] | None, Array]:
        """A TH2 with the same bins on both axes: its values, and the bins' labels and edges."""
        directory, label = self._directory(path), f"'{name}' of {path}"
        with _reading(path):
            found = directory[name]
            axes = [found.axis(at) for at in (0, 1)]
            caps.require_at_most(max(map(len, axes)), caps.SL_BINS, f"{label}: the number of bins")
            x, y = (axis.labels() for axis in axes)
            values, edges = np.array(found.values(), dtype=float), [axis.edges() for axis in axes]
        if len(edges[0]) != len(edges[1]) or not np.allclose(*edges) or (x and y and sorted(x) != sorted(y)):
            raise InputError(f"{label} is no matrix: its two axes have different bins")
        # A matrix is often drawn with its first row on top.
        return values[:, [y.index(one) for one in x]] if x and y else values, x or y, edges[0]

    def _directory(self, path: str) -> Any:
        if path not in self._opened:
            import uproot

            data = as_file(self._open_path(path)).data
            if not data.startswith(b"root"):
                raise InputError(f"{path} is not a ROOT file")
            with _reading(path):
                self._opened[path] = uproot.open(io.BytesIO(data))
        return self._opened[path]


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # uproot has no error class of its own for damaged files.
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        raise InputError(f"{path} is damaged or cut short: {reason}") from None
