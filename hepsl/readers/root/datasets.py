"""The numbers in a RooDataHist or RooDataSet."""

import math
from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.trees import branch_values, branches
from hepsl.readers.root.variables import bin_edges, category, is_category

_MOST_AXES = 32
_IN_BRANCH_NAMES = str.maketrans("/-*+[]():", "DMXPLRLRC")
"""RooAbsArg::cleanBranchName."""
_IN_TREE_NAMES = str.maketrans(" -", "__")


@dataclass(frozen=True, eq=False)
class RooDataHist:
    name: str
    variables: dict[str, RootObject]
    """Its own copies of its observables, in the order of the axes."""
    axes: dict[str, Array]
    """A variable's bin edges, or the index of each of a category's bins."""
    weights: Array
    """The content of the bins, with an axis for each observable."""
    sumw2: Array | None
    """The sums of squared weights, if it stores them."""


@dataclass(frozen=True, eq=False)
class RooDataSet:
    name: str
    variables: dict[str, RootObject]
    """Its own copies of its observables, without the weight."""
    columns: dict[str, Array]
    """A value for each entry. A category has its index."""
    weights: Array
    is_weighted: bool


def data_hist(node: RootObject) -> RooDataHist:
    """Of a RooDataHist."""
    variables, axes, shape = node.child("_vars").derived(_binning)
    weights = _finite(node, node.array("_wgt"))
    if weights.shape != (math.prod(shape),):
        raise node.damaged(f"it has {weights.size} bins, and its observables have {math.prod(shape)}")
    sumw2 = None if node["_sumw2"] is None else _finite(node, node.array("_sumw2"))
    if sumw2 is not None and sumw2.shape != weights.shape:
        raise node.damaged("its errors do not match its bins")
    # A workspace has thousands, and the garbage collector would go through their members again and again.
    node.forget()
    return RooDataHist(
        node.name, variables, axes, weights.reshape(shape), None if sumw2 is None else sumw2.reshape(shape)
    )


def data_set(node: RootObject) -> RooDataSet:
    """Of a RooDataSet. A RooDataHist gives a weighted entry at the centre of each bin."""
    if node.kind == "RooDataHist":
        hist = data_hist(node)
        centres = [
            axis if is_category(hist.variables[name]) else (axis[1:] + axis[:-1]) / 2
            for name, axis in hist.axes.items()
        ]
        grids = (grid.ravel() for grid in np.meshgrid(*centres, indexing="ij"))
        return RooDataSet(
            node.name, hist.variables, dict(zip(hist.axes, grids, strict=True)), hist.weights.ravel(), True
        )
    if node.kind != "RooDataSet":
        raise InputError(f"{node.buffer.label}: {node} is no RooDataSet or RooDataHist")
    # The oldest versions hold their tree themselves.
    store = node.child("_dstore") if "_dstore" in node else node
    columns, weights = _composite(store) if store.kind == "RooCompositeDataStore" else _columns(store)
    weight = node.typed("_wgtVar", RootObject | None)
    variables = {one.name: one for one in node.children("_vars") if weight is None or one.name != weight.name}
    if missing := [name for name in variables if name not in columns]:
        raise node.damaged(f"it has no values of {missing[0]}")
    size = len(next(iter(columns.values()), ()))
    columns = {name: _finite(node, columns[name]) for name in variables}
    is_weighted = weights is not None
    return RooDataSet(
        node.name,
        variables,
        columns,
        np.ones(size) if weights is None else _finite(node, weights),
        is_weighted,
    )


def _binning(observables: RootObject) -> tuple[dict[str, RootObject], dict[str, Array], list[int]]:
    variables, axes, shape = {one.name: one for one in observables.children()}, {}, []
    if not 0 < len(variables) <= _MOST_AXES:
        raise observables.damaged(f"a RooDataHist cannot have {len(variables)} observables")
    for name, one in variables.items():
        axes[name] = (
            np.array([*category(one).states.values()], dtype=float) if is_category(one) else bin_edges(one)
        )
        axes[name].flags.writeable = False
        shape.append(len(axes[name]) - (not is_category(one)))
    caps.require_at_most(
        math.prod(shape), caps.BINS, f"{observables.buffer.label}: the bins of a RooDataHist"
    )
    return variables, axes, shape


def _columns(store: RootObject) -> tuple[dict[str, Array], Array | None]:
    """All columns of a store, and its weights."""
    columns = _tree_columns(store) if "_tree" in store else _vector_columns(store)
    if len({one.shape for one in columns.values()}) > 1 or any(one.ndim != 1 for one in columns.values()):
        raise store.damaged("its columns differ in length")
    weight = store.typed("_wgtVar", RootObject | None)
    if weight is not None and weight.name not in columns:
        raise store.damaged(f"it has no values of its weight {weight.name}")
    weights = None if weight is None else _finite(store, columns.pop(weight.name))
    # ROOT can lose the column of weights in a copy, and keep their sum.
    each = np.ones(len(next(iter(columns.values()), ()))) if weights is None else weights
    if (
        "_sumWeight" in store
        and not abs(store.number("_sumWeight") - each.sum()) <= 1e-5 * np.abs(each).sum()
    ):
        raise store.damaged(
            f"its weights add up to {each.sum():g}, but it states {store.number('_sumWeight'):g}"
        )
    return columns, weights


def _vector_columns(store: RootObject) -> dict[str, Array]:
    reals = store.children("_realStoreList") + store.children("_realfStoreList")
    columns = {one.child("_nativeReal").name: one.array("_vec") for one in reals}
    for one in store.children("_catStoreList"):
        # Older versions store an object for each entry.
        is_old = isinstance(one["_vec"], list)
        values = [state.number("_value") for state in one.children("_vec")] if is_old else one.array("_vec")
        columns[one.child("_cat").name] = np.array(values, dtype=float)
    return columns


def _tree_columns(store: RootObject) -> dict[str, Array]:
    # Newer versions write the tree as a key of its own.
    key = f"RooTreeDataStore_{store.name}_{store.text('fTitle')}".translate(_IN_TREE_NAMES)
    found = branches(store.buffer.file.object(key) if store["_tree"] is None else store.child("_tree"))
    columns = {}
    for one in store.children("_varsww" if "_varsww" in store else "_vars"):
        name = one.name.translate(_IN_BRANCH_NAMES)
        # A long name is cut, and ends in a checksum.
        long = [own for own in found if len(name) >= 60 and own.startswith(f"{name[:46]}_CRC")]
        spellings = (
            [f"{one.name}_idx", f"{name}_idx"] * is_category(one) + [name, one.name] + long * (len(long) == 1)
        )
        if branch := next((found[own] for own in spellings if own in found), None):
            columns[one.name] = branch_values(branch)
    return columns


def _composite(store: RootObject) -> tuple[dict[str, Array], Array | None]:
    """A store for each state of a category. An observable that a state lacks keeps the value of its variable."""
    index = store.child("_indexCat").name
    defaults = {
        one.name: category(one).index if is_category(one) else one.number("_value")
        for one in store.children("_vars")
    }
    parts, weights, is_weighted, cells = [], [], False, 0
    for state, part in store.mapping("_dataMap", RootObject).items():
        if not isinstance(state, int):
            raise store.damaged("its states have no indices")
        columns, weight = _columns(part)
        size = len(next(iter(columns.values()), ()))
        cells += size * len(defaults)
        caps.require_at_most(8 * cells, caps.UNPACKED_BYTES, f"{store.buffer.label}: the bytes of {store}")
        parts.append(
            {name: np.full(size, float(value)) for name, value in (defaults | {index: state}).items()}
            | columns
        )
        weights.append(np.ones(size) if weight is None else weight)
        is_weighted |= weight is not None
    joined = {
        name: np.concatenate([np.zeros(0), *(part[name] for part in parts)]) for name in (*defaults, index)
    }
    return joined, np.concatenate(weights) if is_weighted else None


def _finite(node: RootObject, values: Array) -> Array:
    if not np.abs(values).max(initial=0) < 1e100:
        raise InputError(f"{node.buffer.label}: {node} holds a value that is not a finite number")
    return values
