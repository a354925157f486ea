"""Which bin of which prediction belongs to which parameter of interest."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.prediction import Edges, Prediction
from hepsl.models.simplified.summary_record import Quantity

Matches = dict[str, tuple[Prediction, int]]
"""By the name of a quantity: the prediction, and the row in it."""


def matched_bins(
    predictions: Sequence[Prediction],
    quantities: Sequence[Quantity],
    in_order: Sequence[str],
    renamed: Mapping[str, str],
    by_position: bool,
) -> Matches:
    """By label, or else by edges. Positions count only if that is asked for, or if nothing else can be meant.

    Args:
        predictions: No two may be about the same bin.
        quantities: All that can be predicted.
        in_order: The names of those that positions refer to.
        renamed: For some labels of the predictions, the quantity that is meant.
        by_position: Whether bins that labels and edges leave unmatched may be taken in their order.
    """
    found = [_by_label_or_edges(one, quantities, renamed) for one in predictions]
    rows = [(one, row) for one in predictions for row in range(len(one))]
    is_plain = all(one.is_in_order for one in predictions) or (
        len(rows) == len(in_order) == 1 and not found[0][1]
    )
    if (by_position or is_plain) and sum(len(names) for _, names in found) < min(len(rows), len(in_order)):
        sources = listing(one.name for one in predictions)
        if len(rows) != len(in_order):
            raise InputError(
                f"{sources}: {len(rows)} bins cannot be matched by position to {listing(in_order)}"
            )
        pairs = listing((f"{_called(*row)} is {name}" for row, name in zip(rows, in_order, strict=True)), 3)
        note("prediction_bins", f"the bins of {sources} are matched by position: {pairs}")
        return dict(zip(in_order, rows, strict=True))
    matches: Matches = {}
    for one, (how, names) in zip(predictions, found, strict=True):
        if not names:
            raise InputError(
                f"no bin of {one.name} ({listing((_called(one, row) for row in range(len(one))), 3)}) has the label "
                f"or the edges of one of {listing(in_order, 3)}; pair them with --prediction-bin LABEL=NAME, or add "
                "--match-by-position if they are in the same order"
            )
        for row, name in names.items():
            if name in matches:
                raise InputError(
                    f"'{name}' is predicted twice, by {matches[name][0].name} and {one.name}; keep one"
                )
            matches[name] = one, row
        unused = [_called(one, row) for row in range(len(one)) if row not in names]
        text = f"{len(names)} of the {len(one)} bins of {one.name} are matched by their {how}"
        note("prediction_bins", text + (f"; not measured: {listing(unused)}" if unused else ""))
    return matches


def _by_label_or_edges(
    prediction: Prediction, quantities: Sequence[Quantity], renamed: Mapping[str, str]
) -> tuple[str, dict[int, str]]:
    """How, and the name of the quantity for each row that has one."""
    labelled = {}
    for row, label in enumerate(prediction.labels):
        if quantity := _with_label(renamed.get(label, label), quantities):
            labelled[row] = quantity.name
            edges = prediction.edges[row] if prediction.edges else ()
            if (
                len(edges) == len(quantity.edges) > 0
                and not _same(edges, quantity.edges)
                and label not in renamed
            ):
                text = f"'{label}' is {_shown(edges)} in {prediction.name}, but {_shown(quantity.edges)} was measured"
                warn("prediction_labels", text)
        elif label in renamed:
            known = suggestion(renamed[label], (one.name for one in quantities))
            raise InputError(f"--prediction-bin: the model has no value '{renamed[label]}'; {known}")
    binned = {}
    for row, edges in enumerate(prediction.edges):
        same = [one.name for one in quantities if _same(edges, one.edges)]
        if len(same) == 1:
            binned[row] = same[0]
    # Labels may be mere numbers, which count from 0 on one side and from 1 on the other.
    if len(binned) > len(labelled) and not renamed.keys() & set(prediction.labels):
        return "edges", binned
    return "labels", labelled


def _with_label(label: str, quantities: Sequence[Quantity]) -> Quantity | None:
    """The only one with exactly this name or label, or else with nearly this."""
    for key in (str, _key):
        found = [one for one in quantities if key(label) in (key(one.name), one.label and key(one.label))]
        if len(found) == 1:
            return found[0]
    return None


def _key(label: str) -> str:
    """A signal strength is often called after its bin or process."""
    return re.sub(r"^(?:r|mu)_", "", label.strip().casefold())


def _same(one: Edges, other: Edges) -> bool:
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=1e-6, atol=0))


def _shown(edges: Edges) -> str:
    return " × ".join(f"{low:g} to {high:g}" for low, high in edges)


def _called(prediction: Prediction, row: int) -> str:
    if prediction.labels:
        return prediction.labels[row]
    return _shown(prediction.edges[row]) if prediction.edges else f"bin {row + 1}"
