"""EFT2Obs scalings in their three layouts. Each is the ratio to the Standard Model, 1 + Σ terms."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hepsl.diagnostics import warn
from hepsl.errors import InputError, listing
from hepsl.formats import fields
from hepsl.models.arrays import Array
from hepsl.models.prediction import Edges, Monomial, Prediction


def read_scalings(document: Mapping[str, Any], name: str) -> Prediction:
    """Today's layout, with `terms`: each is [names, values, errors]."""
    terms, size = [], int(fields.number(document["nbins"], "'nbins'")) if "nbins" in document else None
    for term in fields.sequence(document["terms"], "'terms'"):
        if len(fields.sequence(term, "a term")) < 2:
            raise InputError(f"a term must be [names, values, errors], not {fields.brief(term)}")
        terms.append((_names(term[0]), fields.numbers(term[1], f"the term {term[0]}", size)))
    listed = fields.sequence(document.get("parameters", []), "'parameters'")
    if unknown := {name for names, _ in terms for name in names if listed and name not in listed}:
        raise InputError(f"its terms have {listing(sorted(unknown))}, which is not among 'parameters'")
    return _scalings(name, terms, document.get("bin_labels"), document.get("bin_edges"))


def read_legacy(document: Mapping[str, Any], name: str) -> Prediction:
    """Each of `bins` lists its terms as [value, error, name…]."""
    bins = fields.sequence(document["bins"], "'bins'")
    terms: dict[Monomial, Array] = {}
    for row, entries in enumerate(bins):
        found = [
            (
                _names(fields.sequence(entry, "a term")[2:]),
                fields.number(entry[0], f"a term of bin {row + 1}"),
            )
            for entry in fields.sequence(entries, f"bin {row + 1}")
        ]
        for monomial, value in by_monomial(found).items():
            terms.setdefault(monomial, np.zeros(len(bins)))[row] = value
    return _scalings(name, terms.items(), document.get("bin_labels"), document.get("edges"))


def read_common(document: Mapping[str, Any], name: str) -> Prediction:
    """The "common format", whose keys are a_x, b_x_x and b_x_y."""
    metadata = document["metadata"]
    known = set(_names(metadata.get("coefficients"), "'coefficients'"))
    if not isinstance(central := document["data"]["central"], dict):
        raise InputError("'central' must map each term to its numbers")
    terms = []
    for key, values in central.items():
        kind, _, rest = str(key).partition("_")
        # A coefficient's own name may have underscores.
        pairs = [(rest[:at], rest[at + 1 :]) for at, letter in enumerate(rest) if letter == "_"]
        by_kind: dict[str, list[Monomial]] = {"a": [(rest,)], "b": [*pairs]}
        readings = [one for one in by_kind.get(kind, []) if set(one) <= known]
        if len(readings) != 1:
            raise InputError(
                f"'{key}' must be a_x or b_x_y, in just one way, for the coefficients {listing(known)}"
            )
        terms.append((readings[0], fields.numbers(values, f"'{key}'")))
    return _scalings(name, terms, metadata.get("observable_names"), None)


def by_monomial(terms: Iterable[tuple[Iterable[str], Any]]) -> dict[Monomial, Any]:
    """Both ab and ba could be halves of one term, or the same term twice, so that is refused."""
    found: dict[Monomial, Any] = {}
    for names, factors in terms:
        monomial = tuple(sorted(names))
        if monomial in found:
            raise InputError(
                f"the term {'*'.join(monomial) or 'without a coefficient'} is given twice; keep one"
            )
        found[monomial] = factors
    if len({np.shape(factors) for factors in found.values()}) > 1:
        raise InputError("its terms have different numbers of bins")
    return found


def _names(names: Any, what: str = "the names of a term") -> Monomial:
    if not fields.sequence(names, what):
        raise InputError(f"{what} are missing")
    return tuple(fields.text(name, f"each of {what}") for name in names)


def _scalings(name: str, terms: Iterable[tuple[Monomial, Array]], labels: Any, edges: Any) -> Prediction:
    found = by_monomial(terms)
    size = len(next(iter(found.values()), ()))
    if not size:
        raise InputError("it has no terms")
    names = tuple(map(str, fields.sequence(labels or [], "the bins' labels")))
    if len(names) > size:
        text = (
            f"{name} has {len(names)} labels for {size} bins; {listing(names[size:])} is left without numbers"
        )
        warn("prediction_labels", f"{text}, so check that the other labels are on the right bins")
    bins = tuple(map(_edges, fields.sequence(edges or [], "the bins' edges")))
    if 0 < len(names) < size or len(bins) not in (0, size):
        raise InputError(f"it has {len(names)} labels and {len(bins)} pairs of edges for {size} bins")
    return Prediction(name, {(): np.ones(size), **found}, names[:size], bins, is_relative=True)


def _edges(entry: Any) -> Edges:
    """[low, high], or such a pair for each axis."""
    is_nested = any(isinstance(part, list) for part in fields.sequence(entry, "a bin's edges"))
    pairs = [fields.sequence(pair, "a bin's edges") for pair in (entry if is_nested else [entry])]
    ends = [[_end(edge) for edge in pair] for pair in pairs]
    if not all(len(pair) == 2 and pair[0] < pair[1] for pair in ends):
        raise InputError(f"a bin's edges must be [low, high], not {fields.brief(entry)}")
    return tuple((low, high) for low, high in ends)


def _end(edge: Any) -> float:
    """An overflow bin's is infinite."""
    return edge if edge in (-np.inf, np.inf) else fields.number(edge, "a bin's edge")
