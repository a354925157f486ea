"""Matrices that come as bare arrays: nested lists, NumPy's .npy, and ROOT's TH2."""

import io
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.documents import parse_yaml
from hepsl.formats.files import File
from hepsl.readers.histograms import RootFiles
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
    names = root.matrix_names(file.name)
    if not names:
        raise NotATableError(
            f"{file.name} is a ROOT file with no TH2, which is all that is read of one as a table"
        )
    return {name: partial(_from_th2, root, file.name, name) for name in names}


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
    if labels:
        bins = [from_value(label) for label in labels]
    else:
        bins = [
            from_edges(low, high) for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        ]
    return table_from_rows(values.tolist(), name, f"'{name}' of {path}", bins)
