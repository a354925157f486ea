"""A fastprof model, in the dialect of the PyPI release 0.4.1 or of the git HEAD.

fastprof evaluates yields as exponentials, and profiles by one linear step. The export is centred where
the fits will be, and adds the backgrounds up, since a nearly empty sample's relative impacts blow up.
"""

from dataclasses import replace
from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np

from hepsl.converters.records.flatten import Component, FlatRecord, component_name
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Formula, Scale
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Channel

Json = dict[str, Any]
_UNIT = 0.1
"""Impacts are per this many σ. fastprof steps along the impact but evaluates (1 + impact)^θ, and the two
agree only when it is small."""
_STEEPEST = 20.0
"""Relative slopes are cut to this many per σ."""


def exportable(flat: FlatRecord) -> FlatRecord:
    """Without what relative impacts cannot say: slopes where the yield is next to nothing."""
    spread = _spreads(flat)
    components = []
    for component in flat.components:
        most = _STEEPEST * np.abs(component.yields)[:, None] / spread
        components.append(replace(component, slopes=np.clip(component.slopes, -most, most)))
    acting = np.count_nonzero(np.vstack([component.slopes for component in components]), axis=0) > 0
    components = [replace(component, slopes=component.slopes[:, acting]) for component in components]
    nuisances = tuple(
        replace(p, lower=-np.inf, upper=np.inf)
        for p, acts in zip(flat.nuisances, acting, strict=True)
        if acts
    )
    return replace(flat, nuisances=nuisances, components=tuple(components))


def as_fastprof_sees_it(flat: FlatRecord) -> SLLSModel:
    return SLLSModel(flat.spec(), exponential=True, one_step=True)


def fastprof_document(flat: FlatRecord, dialect: str, poi_bound: float) -> Json:
    """`poi_bound` stands in for a bound that the parameter of interest lacks, or that is too near."""
    head = dialect == "head"
    units = _UNIT * _spreads(flat)
    expressions: list[Json] = []
    norms = [_norm(component, at, flat, expressions, head) for at, component in enumerate(flat.components)]
    # fastprof wants its Gaussian channels last.
    spans = sorted(flat.spans(), key=lambda span: span[0].covariance is not None)
    pois = [
        {
            "name": poi.name,
            "min_value": poi.lower if np.isfinite(poi.lower) else -poi_bound,
            "max_value": max(poi.upper, poi_bound) if np.isfinite(poi.upper) else poi_bound,
            "initial_value": min(max(1.0, poi.lower), poi.upper, poi_bound / 10),
            **({"nominal_value": 1.0} if head else {}),
        }
        for poi in flat.pois
    ]
    nuisances = [
        {
            "name": p.name,
            "nominal_value": p.init,
            "variation": unit,
            **({"constraint": p.constraint.width, "aux_obs": f"aux_{p.name}"} if p.constraint else {}),
        }
        for p, unit in zip(flat.nuisances, units.tolist(), strict=True)
    ]
    measured = [(f"aux_{p.name}", p.constraint) for p in flat.nuisances if p.constraint]
    model = {
        "name": "hepsl export",
        "POIs": pois,
        "NPs": nuisances,
        "aux_obs": [
            {"name": n, "min_value": c.aux - 10 * c.width, "max_value": c.aux + 10 * c.width}
            for n, c in measured
        ],
        "expressions": expressions,
        "channels": [_channel(channel, rows, flat, norms, units, head) for channel, rows in spans],
    }
    data = {
        "channels": [_data(channel) for channel, _ in spans],
        "aux_obs": [{"name": n, "value": c.aux} for n, c in measured],
    }
    return {"model": model, "data": data}


def _spreads(flat: FlatRecord) -> Array:
    """Each constraint's width; for a free parameter, the change that the counts would notice."""
    slopes = sum(np.abs(component.slopes) for component in flat.components)
    noticed = np.linalg.norm(slopes / np.sqrt(np.abs(flat.components[0].yields) + 1)[:, None], axis=0)
    return np.array(
        [
            p.constraint.width if p.constraint else 1 / (seen or 1)
            for p, seen in zip(flat.nuisances, noticed, strict=True)
        ]
    )


def _norm(
    component: Component, at: int, flat: FlatRecord, expressions: list[Json], head: bool
) -> tuple[str, float]:
    """The norm's name, and its value where every parameter of interest is 1."""
    names = [poi.name for poi in flat.pois]
    factors: list[str] = []
    formulas = []
    for norm in component.norms:
        match norm:
            case Scale():
                factors += norm.names()
            case Formula():
                formulas.append(norm)
            case _:
                raise InputError(f"fastprof has no norm for a modifier of the type {type(norm).__name__}")
    value = 1.0
    for count, formula in enumerate(formulas):
        coefficients = _quadratic(formula, names)
        terms = {}
        for monomial, coefficient in coefficients.items():
            if len(monomial) == 2:
                product = {
                    "name": "*".join(monomial),
                    "type": "product_ratio",
                    "numerator": list(monomial),
                    "denominator": [],
                }
                expressions += [product] if product not in expressions else []
            if monomial:
                terms["*".join(monomial)] = coefficient
        factors.append(f"norm_{at}_{count}")
        constant = {"base_value" if head else "nominal_value": coefficients.get((), 0.0)}
        expressions.append({"name": factors[-1], "type": "linear_combination", "coeffs": terms, **constant})
        value *= sum(coefficients.values())
    if head and abs(value) < 1e-12:
        raise InputError(
            "a norm is 0 where the parameters of interest are 1, which the HEAD dialect cannot take"
        )
    if len(factors) > 1:
        expressions.append(
            {"name": f"norm_{at}", "type": "product_ratio", "numerator": factors, "denominator": []}
        )
        factors = [f"norm_{at}"]
    return "".join(factors), value


def _quadratic(formula: Formula, names: list[str]) -> dict[tuple[str, ...], float]:
    own = list(formula.names())
    monomials = [m for order in range(3) for m in combinations_with_replacement(own, order)]
    points = dict(
        zip(own, np.random.default_rng(0).uniform(0.5, 2, (len(own), 3 * len(monomials))), strict=True)
    )
    design = np.column_stack(
        [prod((points[name] for name in m), start=np.ones(3 * len(monomials))) for m in monomials]
    )
    values = formula.parsed.evaluate(points)
    found = np.linalg.lstsq(design, values, rcond=None)[0]
    if not set(own) <= set(names) or not np.allclose(design @ found, values, rtol=1e-9, atol=1e-12):
        raise InputError(
            f"fastprof takes norms up to quadratic in the parameters of interest, and not {formula.expression}"
        )
    return {
        m: float(f"{c:.12g}")
        for m, c in zip(monomials, found, strict=True)
        if abs(c) > 1e-11 * np.abs(found).max()
    }


def _channel(
    channel: Channel, rows: slice, flat: FlatRecord, norms: list[tuple[str, float]], units: Array, head: bool
) -> Json:
    samples = []
    for at, (component, (norm, at_one)) in enumerate(zip(flat.components, norms, strict=True)):
        yields = component.yields[rows]
        relative = component.slopes[rows] * units / np.where(yields == 0, np.inf, yields)[:, None]
        impacts = {
            parameter.name: np.expm1(column).tolist()
            if head
            else [
                {"+1": up, "-1": down}
                for up, down in zip(np.expm1(column).tolist(), np.expm1(-column).tolist(), strict=True)
            ]
            for parameter, column in zip(flat.nuisances, relative.T, strict=True)
            if column.any()
        }
        amount = (
            {"nominal_yield": (at_one * yields).tolist()}
            if head
            else {"nominal_yields": yields.tolist(), "nominal_norm": 1.0}
        )
        samples.append(
            {"name": component_name(at), **({"norm": norm} if norm else {}), **amount, "impacts": impacts}
        )
    kind = (
        {"type": "multi_bin"}
        if channel.covariance is None
        else {"type": "gaussian", "covariance": channel.covariance.tolist()}
    )
    return {"name": channel.name, **kind, "bins": list(channel.bins), "samples": samples}


def _data(channel: Channel) -> Json:
    kind, key = ("multi_bin", "counts") if channel.covariance is None else ("gaussian", "obs")
    bins = [
        {"name": name, key: value}
        for name, value in zip(channel.bins, channel.observed.tolist(), strict=True)
    ]
    return {"name": channel.name, "type": kind, "bins": bins}
