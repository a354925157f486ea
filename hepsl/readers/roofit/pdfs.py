"""How RooFit's pdfs become HS3 objects. `classes.CLASSES` says which class takes which rule."""

import numpy as np

from hepsl.diagnostics import warn
from hepsl.models.parameters import Alternatives
from hepsl.readers.hs3.document import Entry
from hepsl.readers.roofit.data import axis
from hepsl.readers.roofit.node import Node, Rule, plain, written
from hepsl.readers.root.variables import category, variable
from hepsl.readers.root.workspace import input_node

_INDEX_WELL = 0.01
"""The width of the well that holds a discrete index at a whole number."""
_Z_MASS, _Z_WIDTH = 91.2, 2.5


def density(expression: str, *members: str) -> Rule:
    return lambda node: written("generic_dist", expression, *map(node.one, members))


def poisson(node: Node) -> Entry:
    return plain("poisson_dist", x="x", mean="mean")(node) | {"integer": not node.stored.get("_noRounding")}


def exponential(node: Node) -> Entry:
    rate = node.one("c") if node.stored.get("_negateCoefficient") else node.formula("-@0", node.one("c"))
    return {"type": "exponential_dist", "x": node.one("x"), "c": rate}


def log_normal(node: Node) -> Entry:
    mu, sigma = node.one("m0"), node.one("k")
    if not node.stored.get("_useStandardParametrization"):
        mu, sigma = node.formula("log(@0)", mu), node.formula("abs(log(@0))", sigma)
    return {"type": "lognormal_dist", "x": node.one("x"), "mu": mu, "sigma": sigma}


def crystal_ball(node: Node) -> Entry:
    if node.stored.get("alphaR_") is None:
        return plain("crystalball_dist", m="x_", m0="x0_", sigma="sigmaL_", alpha="alphaL_", n="nL_")(node)
    sides = {f"{key}_{side}": f"{key}{side}_" for key in ("sigma", "alpha", "n") for side in "LR"}
    return plain("crystalball_doublesided_dist", m="x_", m0="x0_", **sides)(node)


def on_whole_range(kind: str, *first: float) -> Rule:
    """A polynomial in the observable's share of its range."""

    def entry(node: Node) -> Entry:
        node.refuse_if(node.stored.get("_refRangeName"), "a reference range")
        return {"type": kind, "x": node.one("_x"), "coefficients": [*first, *node.many("_coefList")]}

    return entry


def modified_breit_wigner(node: Node) -> Entry:
    node.refuse_if(node.stored.children("bernCoef"), "a Bernstein factor")
    inputs = *map(node.one, "xabc"), node.one("m", _Z_MASS), node.one("w", _Z_WIDTH)
    return written("generic_dist", "exp(@1*@0 + @2*@0^2)/((@0^2 - @4^2)^@3 + (@4*@5)^@3)", *inputs)


def two_exponentials(node: Node) -> Entry:
    x = variable(input_node(node.stored, "x"))
    share = node.formula("(@0 - @1)/(@2 - @1)", node.one("x"), x.low, x.high)
    # exp(z·u) has unit area on [0, 1] with the factor z/(exp(z) − 1), whose series serves near z = 0.
    unit = "exp(@0*@1)*(abs(@0) < 0.01 ? 1 - @0/2.0 + @0^2/12.0 - @0^4/720.0 : @0/(exp(@0) - 1))"
    slopes = [node.formula("@0*@1", node.one(member), x.high - x.low) for member in ("a1", "a2")]
    parts = [node.formula(unit, slope, share) for slope in slopes]
    return written("generic_dist", "@0*@1 + (1 - @0)*@2", node.one("f"), *parts)


def parametric_hist(node: Node) -> Entry:
    node.refuse_if(node.stored.get("_has_morphs") or node.stored.get("has_morphs"), "shape variations")
    axes = [axis(str(node.one("x")), node.stored.array("bins"))]
    return {"type": "CMS::parametric_hist_dist", "axes": axes, "parameters": node.many("pars")}


def step_function(node: Node) -> Entry:
    """The last height completes unit area."""
    edges, heights = node.stored.array("_limits").ravel(), node.many("_coefList")
    node.refuse_if(len(heights) != len(edges) - 2, "not one height for each bin but the last")
    areas = [node.formula("@0*@1", *pair) for pair in zip(heights, np.diff(edges).tolist(), strict=False)]
    rest = node.formula("".join(["1", *(f" - @{at}" for at in range(len(areas)))]), *areas)
    axes = [axis(str(node.one("_x")), edges)]
    return {"type": "CMS::parametric_hist_dist", "axes": axes, "parameters": [*areas, rest], "total": 1.0}


def morph(node: Node) -> Entry:
    stored = node.stored
    nominal, morphs = stored.child("_cacheNominal"), stored.children("_morphs")
    edges = nominal.array("binEdges_")
    return {
        "type": "CMS::vertical_morph_dist",
        "axes": [axis(str(node.one("_x")), edges)],
        "heights": nominal.array("values_").tolist(),
        "vars": node.many("_coefList"),
        **{key: [one.child(key).array("values_").tolist() for one in morphs] for key in ("sum", "diff")},
        "smoothRegion": stored.number("_smoothRegion"),
        "logarithmic": stored.integer("_smoothAlgo") < 0,
    }


def add_pdf(node: Node) -> Entry:
    stored = node.stored
    node.refuse_if(stored.get("_refCoefRangeName"), "coefficients that refer to a range")
    entry = plain("mixture_dist", summands="*_pdfList", coefficients="*_coefList")(node)
    return entry | {"extended": not stored.get("_recursive")}


def extend_pdf(node: Node) -> Entry:
    node.refuse_if(node.stored.get("_rangeName"), "a yield that refers to a range")
    return plain("extend_pdf", pdf="_pdf", norm="_n")(node)


def real_sum_pdf(node: Node) -> Entry:
    entry = plain("weighted_sum_dist", samples="*_funcList", coefficients="*_coefList")(node)
    return entry | {"extended": bool(node.stored.integer("_extended"))}


def multi_pdf(node: Node) -> Entry:
    stored, translator = node.stored, node.translator
    index, pdfs = category(input_node(stored, "x")), stored.children("c")
    node.refuse_if(not 0 <= index.index < len(pdfs), "an index beyond its pdfs")
    if index.name not in translator.discrete:
        warn(
            "default_assumed",
            f"no 'discrete' line frees the index '{index.name}', so as in Combine it stays at {index.index}",
        )
        return {"type": "product_dist", "factors": [translator.reference(pdfs[index.index])]}
    penalties = stored.number("cFactor") * np.array([one.number("_value") for one in stored.children("corr")])
    variables = translator.variables
    if not variables.is_known(index.name):
        variables.declare(index.name, index.index, (-0.5, len(pdfs) - 0.5), is_constant=False)
    known = variables.parameter(index.name).constraint
    others = known.penalties if isinstance(known, Alternatives) else (0.0,) * len(pdfs)
    node.refuse_if(not len(others) == len(penalties) == len(pdfs), "another number of pdfs than its index")
    total = tuple((penalties + others).tolist())
    variables.constrain(index.name, Alternatives("discrete", index.index, _INDEX_WELL, total))
    return {"type": "CMS::multi_pdf", "index": index.name, "pdfs": node.many("c")}
