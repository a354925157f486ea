"""Histograms and workspaces from the ROOT files that a card names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note
from hepsl.errors import InputError, TooLarge
from hepsl.formats.files import DamagedFileError, File, Folder, as_file
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import BinAxis
from hepsl.readers.root.file import RootFile
from hepsl.readers.root.histograms import dimensions, graph_values, histogram
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.workspace import RooWorkspace


@dataclass(frozen=True, eq=False)
class RootHistogram:
    """Without underflow and overflow. A TH2 or TH3 is unrolled, and its `edges` then only count its bins."""

    name: str
    values: Array
    errors: Array
    edges: Array
    outside: float = 0.0
    """The content of its underflow and overflow."""
    has_variances: bool = True
    """False if it has no Sumw2, so that its errors are √content."""
    labels: list[str] | None = None
    axes: tuple[Array, ...] = ()
    """The edges of each axis, if it was unrolled."""
    titles: tuple[str, ...] = ()
    """Of each axis."""

    def require_binning_of(self, other: "RootHistogram") -> None:
        if not self.has_edges_of(other):
            raise InputError(f"{self.name} and {other.name} have different bin edges")

    def has_edges_of(self, other: "RootHistogram") -> bool:
        """Another number of bins, on any axis, is an error."""
        own, others = self.axes or (self.edges,), other.axes or (other.edges,)
        if [*map(len, own)] != [*map(len, others)]:
            sizes = ("×".join(str(len(edges) - 1) for edges in axes) for axes in (own, others))
            raise InputError(f"{self.name} has {next(sizes)} bins, but {other.name} has {next(sizes)}")
        return all(
            a.tobytes() == b.tobytes() or np.abs(a - b).max() <= 1e-3 * np.abs(np.diff(b)).min()
            for a, b in zip(own, others, strict=True)
        )


def axes_of(histograms: Iterable[RootHistogram]) -> list[BinAxis]:
    """Of a channel's histograms: those of the first with a title, since often only some have one."""
    listed = list(histograms)
    one = next((one for one in listed if any(one.titles) and one.has_edges_of(listed[0])), listed[0])
    edges = one.axes or (one.edges,)
    # The edges of labelled bins mean nothing.
    return [] if one.labels else list(map(BinAxis.titled, one.titles or [""] * len(edges), edges))


class RootFiles:
    """Opens each file once, by the path that a card gives."""

    def __init__(self, open_path: Callable[[str], File | Folder]) -> None:
        self._open_path = open_path
        self._files: dict[str, RootFile] = {}
        self._workspaces: dict[tuple[str, str], RooWorkspace] = {}
        self._histograms: dict[tuple[str, str, str], RootHistogram] = {}

    def file(self, path: str) -> RootFile:
        if path not in self._files:
            self._files[path] = RootFile(path, as_file(self._opened(path)).data)
        return self._files[path]

    def _opened(self, path: str) -> File | Folder:
        """A file that is not there may have been compressed, together with its card."""
        try:
            return self._open_path(path)
        except (TooLarge, DamagedFileError):
            raise
        except InputError as error:
            try:
                found = self._open_path(path + ".gz")
            except (TooLarge, DamagedFileError):
                raise
            except InputError:
                raise error from None
        note("file_found_elsewhere", f"{path} is not there, so {path}.gz is read")
        return found

    def workspace(self, path: str, name: str) -> RooWorkspace:
        if (path, name) not in self._workspaces:
            self._workspaces[path, name] = RooWorkspace(self.file(path).object(name))
        return self._workspaces[path, name]

    def has(self, path: str, name: str) -> bool:
        return self.file(path).kind_of(name) is not None

    def classes(self, path: str) -> dict[str, str]:
        """The class of each object, by its name."""
        return self.file(path).kinds

    def names_of(self, path: str, kind: str) -> list[str]:
        """The objects of one class."""
        return [name for name, own in self.classes(path).items() if own == kind]

    def histogram(self, path: str, name: str, order: Literal["C", "F"] = "C") -> RootHistogram:
        """A TH2 or TH3 is unrolled with its last axis running fastest, as in Combine; with the order "F", its first."""
        if (key := (path, name, order)) not in self._histograms:
            self._histograms[key] = self._unrolled(path, name, order)
        return self._histograms[key]

    def _unrolled(self, path: str, name: str, order: Literal["C", "F"]) -> RootHistogram:
        stored, label = self.file(path).object(name), f"'{name}' of {path}"
        found = histogram(stored)
        values = found.values.ravel(order)
        # A negative or undefined sum of squares, which real files have, is no error.
        variances = values if found.sumw2 is None else np.fmax(found.sumw2.ravel(order), 0)
        _require_finite(values, label)
        _require_finite(variances, label)
        is_unrolled = len(found.edges) > 1
        return RootHistogram(
            label,
            values,
            np.sqrt(np.abs(variances)),
            np.arange(len(values) + 1.0) if is_unrolled else found.edges[0],
            found.outside,
            found.sumw2 is not None,
            None if is_unrolled else found.labels[0],
            found.edges if is_unrolled else (),
            tuple(
                stored.child(f"f{letter}axis").derived(title_of, in_any_key=True)
                for letter in "XYZ"[: len(found.edges)]
            ),
        )

    def graph(self, path: str, name: str) -> Array:
        """The y of each point of a TGraph."""
        values = graph_values(self.file(path).object(name))
        _require_finite(values, f"'{name}' of {path}")
        return values

    def matrix_names(self, path: str) -> list[str]:
        return [name for name, kind in self.classes(path).items() if dimensions(kind) == 2]

    def matrix(self, path: str, name: str) -> tuple[Array, list[str] | None, Array]:
        """A TH2 with the same bins on both axes: its values, and the bins' labels and edges."""
        stored, label = self.file(path).object(name), f"'{name}' of {path}"
        if dimensions(stored.kind) != 2:
            raise InputError(f"{label} is a {stored.kind}, and a matrix is a TH2")
        found = histogram(stored, caps.SL_BINS**2)
        values, edges, (x, y) = found.values, found.edges, found.labels
        if (
            len(edges[0]) != len(edges[1])
            or not np.allclose(edges[0], edges[1])
            or (x and y and sorted(x) != sorted(y))
        ):
            raise InputError(f"{label} is no matrix: its two axes have different bins")
        # A matrix is often drawn with its first row on top.
        return values[:, [y.index(one) for one in x]] if x and y and x != y else values, x or y, edges[0]


def title_of(node: RootObject) -> str:
    """Of an axis or a RooFit variable, with the latter's unit in brackets."""
    title, unit = (text if isinstance(text := node.get(key), str) else "" for key in ("fTitle", "_unit"))
    return f"{title or node.name} [{unit}]" if unit and unit not in title else title


def _require_finite(values: Array, label: str) -> None:
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"bin {np.argmin(finite) + 1} of {label} is not a finite number")
