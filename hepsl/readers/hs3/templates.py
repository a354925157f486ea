"""Densities that are constant within bins, as samples: histograms, morphed ones, and those with formulas for bins."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats.fields import number, numbers, sequence
from hepsl.formats.hs3 import formula, joined
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.modifiers import BinFormulas, Modifier, Morph, Scale, Variation
from hepsl.models.spec import Sample
from hepsl.readers.hs3.data import edges_of, have_same_bins, in_order, own_axes, size_of, volumes
from hepsl.readers.hs3.document import Entry, checked, described
from hepsl.readers.hs3.measurements import line_of
from hepsl.readers.hs3.terms import Product, Products

TEMPLATES = ("histogram_dist", "weighted_sum_dist", "CMS::parametric_hist_dist", "CMS::vertical_morph_dist")
_FLOOR = 1e-9
"""Combine's, as a share of the template."""


def template_samples(products: Products, entry: Entry, weight: Product) -> list[Sample]:
    """In the bins of `products`, with `weight` times the density's own events, or times 1 if it has none."""
    assert products.axes is not None
    axes, kind, what = products.axes, entry["type"], described(entry)
    if kind == "weighted_sum_dist":
        checked(entry, what, ["samples", "coefficients"], ["extended"])
        samples, coefficients = (sequence(entry[key], key) for key in ("samples", "coefficients"))
        if len(samples) != len(coefficients):
            raise InputError("only one coefficient for each sample is supported")
        terms = [
            term.times(factor).times(weight).times(Product("", volumes(axes)))
            for sample, coefficient in zip(samples, coefficients, strict=True)
            for term in products.summands(sample)
            for factor in Products(products.functions).summands(coefficient)
        ]
        return [products.sample(term, size_of(axes)) for term in terms]
    if kind in ("histogram_dist", "uniform_dist"):
        own = own_axes(entry) or axes
        contents = (
            volumes(axes) if kind == "uniform_dist" else Products(products.functions, own).template(entry)
        )
        contents = _rebinned(contents, own, axes)
        if contents.min() < 0:
            warn(
                "differs_from_root",
                f"the negative bins of {what} count as 0; ROOT takes them so too, but not in its integral",
            )
            contents = np.maximum(contents, 0)
        if not contents.sum() > 0:
            raise InputError("its contents do not add up to a positive number")
        return [products.sample(weight.times(Product("", contents / contents.sum())), len(contents))]
    if not have_same_bins(own_axes(entry), axes):
        raise InputError("its bins are not those of the other templates of its channel")
    return [(_morphed if kind == "CMS::vertical_morph_dist" else _by_bin)(products, entry, weight)]


def _rebinned(contents: Array, own: Mapping[str, Entry], axes: Mapping[str, Entry]) -> Array:
    """Into bins that each lie within one of its own."""
    if (same := in_order(contents, own, axes)) is not None:
        return same
    if len(own) == len(axes) == 1:
        old, new = (edges_of(*one.values()) for one in (own, axes))
        inner = old[(old > new[0]) & (old < new[-1])]
        near = new[np.searchsorted((new[1:] + new[:-1]) / 2, inner)]
        if np.allclose(inner, near, rtol=0, atol=1e-3 * np.diff(new).min()):
            at = np.searchsorted(old, (new[1:] + new[:-1]) / 2)
            return np.concatenate([[0], contents / np.diff(old), [0]])[at] * np.diff(new)
    raise InputError("its bins are not those of the other templates of its channel")


def _by_bin(products: Products, entry: Entry, weight: Product) -> Sample:
    """Each bin's share is its parameter over their total."""
    checked(entry, described(entry), ["axes", "parameters"], ["total"])
    functions, size = products.functions, size_of(own_axes(entry))
    bins = functions.expressions(entry, "parameters")
    if len(bins) != size:
        raise InputError(f"it has {len(bins)} parameters for {size} bins")
    total = functions.expression(entry["total"]) if "total" in entry else joined("+", bins)
    if seen := functions.variables.observables.intersection(name for one in bins for name in one.names()):
        raise InputError(f"its bins depend on the observable '{min(seen)}', which is not supported")
    if size == 1:
        return products.sample(weight, 1)
    start = {name: functions.variables.parameter(name).init for name in total.names()}
    # The yield is nearly always the sum of the bins, and the two then cancel.
    same = next((one for one in weight.factors if _are_equal(one.as_expression(), total, start)), None)
    if same is None:
        weight = weight.times(products.of_formula(weight.name, formula("1/total", total=total)))
    else:
        weight = replace(weight, factors=tuple(one for one in weight.factors if one is not same))
    constants = np.array([1.0 if one.names() else float(one.head) for one in bins])
    factor: Modifier = Scale(tuple(one.name for one in bins))
    if any(one.arguments for one in bins):
        factor = BinFormulas(tuple(one if one.names() else Expression(1.0) for one in bins))
    return products.sample(
        weight.times(Product("", constants, (factor,) if any(factor.names()) else ())), size
    )


def _are_equal(one: Expression | None, other: Expression, start: Mapping[str, float]) -> bool:
    """As functions, which a few points near the start show."""
    if one is None or set(one.names()) != set(start):
        return False
    steps = np.random.default_rng(0).uniform(0, 0.1, (len(start), 3))
    points = {
        name: value + step * (abs(value) or 1)
        for (name, value), step in zip(start.items(), steps, strict=True)
    }
    return bool(np.allclose(one.evaluate(points), other.evaluate(points), rtol=1e-12, atol=0))


def _morphed(products: Products, entry: Entry, weight: Product) -> Sample:
    """Combine stores up + down and up − down of each variation: shifts of the density, or of its logarithm."""
    widths = volumes(own_axes(entry))
    nominal = numbers(entry.get("heights"), "heights", len(widths)) * widths
    region = number(entry.get("smoothRegion"), "smoothRegion")
    rows = [sequence(entry.get(key), key) for key in ("vars", "sum", "diff")]
    if not (nominal.sum() > 0 and region > 0 and len(set(map(len, rows))) == 1):
        raise InputError("its templates are empty, or do not match its parameters")
    scale, variations = weight.size / nominal.sum(), []
    for reference, *stored in zip(*rows, strict=True):
        moving = products.functions.expression(reference)
        if moving.head == 0:
            continue
        line = line_of(moving)
        if line is None or line[0] != 0:
            raise InputError(f"'{reference}' is no multiple of one free parameter, which is not supported")
        even, odd = (numbers(part, "a variation", len(widths)) * region / 2 for part in stored)
        name, rate = moving.names()[0], line[1] / region
        if entry.get("logarithmic"):
            down, up = (np.expm1(np.clip(part, -35, 35)) for part in (even - odd, even + odd))
            variations.append(Variation(name, "smooth_exponential", down, up, rate=rate))
        else:
            down, up = (scale * widths * part for part in (even - odd, even + odd))
            variations.append(Variation(name, "poly_linear", down, up, "add", rate))
    if not variations or not weight.size:
        return Sample(weight.name, scale * np.maximum(nominal, _FLOOR * nominal.sum()), weight.factors)
    floor = None if entry.get("logarithmic") else _FLOOR * weight.size
    return Sample(weight.name, scale * nominal, (Morph(tuple(variations), floor), *weight.factors))
