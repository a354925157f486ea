"""Values and matrices that come as bare arrays: nested lists, NumPy's .npy, and ROOT's histograms."""

import io
import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.documents import parse_yaml
from hepsl.formats.files import File
from hepsl.models.arrays import Array
from hepsl.readers.combine_fits.shapes import bin_widths
from hepsl.readers.histograms import RootFiles
from hepsl.readers.tables.cells import Error
from hepsl.readers.tables.coordinates import Coordinate, from_edges, from_value
from hepsl.readers.tables.table import Axis, Column, NotATableError, Table

NPY_MAGIC = b"\x93NUMPY"
_ROOT_MAGIC = b"root\0"
_NESTED = re.compile(r"\s*(?:(?:np\.|numpy\.)?array\(\s*)?(\[\s*\[[^{}:]*\])[\s)]*")
_COMMENT = re.compile(r"(?:#|//).*")
_SPACE_BETWEEN = re.compile(r"(?<=[\d.\]])\s+(?=[-+\d.\[])")


def is_binary_array(file: File) -> bool:
    return file.data.startswith((NPY_MAGIC, _ROOT_MAGIC))


def is_nested_lists(text: str) -> bool:
    return "[" in text[:2000] and "]" in text[-200:] and bool(_NESTED.fullmatch(_COMMENT.sub("", text)))


def nested_lists(text: str, place: str) -> Any:
    """As JSON, Python and NumPy print them."""
    found = _NESTED.fullmatch(_COMMENT.sub("", text))
    if not found:
        raise InputError(f"{place} must be nested lists of numbers, like [[4, 0.6], [0.6, 0.5]]")
    # NumPy prints no commas. Among commas, a missing one is a slip.
    body = found[1] if "," in found[1] else _SPACE_BETWEEN.sub(", ", found[1])
    return parse_yaml(" ".join(body.split()), place)[0]


def table_from_rows(rows: Any, name: str, place: str, bins: list[Coordinate] | None = None) -> Table:
    """A square matrix, with a column for each bin."""
    size = len(rows) if bins is None else len(bins)
    caps.require_at_most(size, caps.SL_BINS, f"{place}: the number of bins")
    if len(rows) != size or not size:
        raise InputError(f"{place} has {len(rows)} rows, for {size} bins")
    for at, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != size:
            found = f"{len(row)} entries" if isinstance(row, list) else "no list"
            raise InputError(f"{place} is no square matrix: row {at} has {found}, and there are {size} rows")
    columns = [Column("", list(cells)) for cells in zip(*rows, strict=True)]
    return Table(name, place, [] if bins is None else [Axis("Bin", bins)], columns, is_array=True)


def binary_tables(file: File) -> dict[str, Callable[[], Table]]:
    """By name, each to be read when it is needed."""
    if file.data.startswith(NPY_MAGIC):
        return {file.basename: partial(_from_npy, file)}
    root = RootFiles(lambda _: file)
    readers = {"TH1": _from_th1, "TH2": _from_th2, "TGr": _from_graph}
    found = {
        name: partial(readers[kind[:3]], root, file.name, name)
        for name, kind in root.classes(file.name).items()
        if kind[:3] in readers
    }
    if not found:
        raise NotATableError(
            f"{file.name} is a ROOT file with no TH1, TH2 or graph, which is all that is read of one as a table"
        )
    return dict(found)


def _from_npy(file: File) -> Table:
    try:
        array = np.load(io.BytesIO(file.data), allow_pickle=False)
    except Exception as error:  # A damaged header raises all kinds.
        raise InputError(f"{file.name} is no array of numbers, or is cut short: {error}") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(
            f"{file.name} holds {array.dtype} in {array.ndim} dimensions; a matrix or a list of numbers is needed"
        )
    if array.ndim == 1:
        caps.require_at_most(len(array), caps.BINS, f"{file.name}: the number of rows")
        return Table(file.basename, file.name, [], [Column("", array.astype(float).tolist())])
    caps.require_at_most(max(array.shape), caps.SL_BINS, f"{file.name}: the number of bins")
    return table_from_rows(array.astype(float).tolist(), file.basename, file.name)


def _from_th2(root: RootFiles, path: str, name: str) -> Table:
    values, labels, edges = root.matrix(path, name)
    widths = _widths(root, path, name, len(values))
    values = values * np.outer(widths, widths)
    return table_from_rows(values.tolist(), name, f"'{name}' of {path}", _bins(labels, edges))


def _from_th1(root: RootFiles, path: str, name: str) -> Table:
    found = root.histogram(path, name)
    widths = _widths(root, path, name, len(found.values)) ** (3 if name.endswith("_M3") else 1)
    # Without a sum of squared weights, ROOT's errors are only the roots of the contents.
    sizes = (found.errors * widths).tolist() if found.has_variances and found.errors.any() else []
    errors = {row: [Error("", size)] for row, size in enumerate(sizes)}
    column = Column(_header(name), _in_events(found.values, widths), errors)
    return Table(name, f"'{name}' of {path}", [Axis("Bin", _bins(found.labels, found.edges))], [column])


def _from_graph(root: RootFiles, path: str, name: str) -> Table:
    values = root.graph(path, name)
    column = Column(_header(name), _in_events(values, _widths(root, path, name, len(values))))
    return Table(name, f"'{name}' of {path}", [], [column])


def _header(name: str) -> str:
    return name.rpartition("/")[2]


def _widths(root: RootFiles, path: str, name: str, size: int) -> Array:
    """Combine's FitDiagnostics stores its shapes per unit of bin width."""
    widths = bin_widths(root, path, name)
    if widths is None:
        return np.ones(size)
    if len(widths) != size:
        raise InputError(
            f"'{name}' of {path} has {size} bins, and the fit that it is of has {len(widths)} widths"
        )
    if not np.allclose(widths, 1):
        note("yield_units", f"'{name}' of {path} is per unit of bin width, and is multiplied by the widths")
    return widths


def _in_events(values: Array, widths: Array) -> list[float]:
    """Counts that were divided by the widths in single precision come back whole."""
    events = values * widths
    return (np.round(events) if np.allclose(events, np.round(events), rtol=1e-6, atol=0) else events).tolist()


def _bins(labels: list[str] | None, edges: Array) -> list[Coordinate]:
    if labels:
        return [from_value(label) for label in labels]
    return [from_edges(low, high) for low, high in pairwise(edges.tolist())]
