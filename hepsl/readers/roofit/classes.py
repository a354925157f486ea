"""The classes of RooFit, HistFactory and Combine that are understood, each with the HS3 object that it becomes.

Only stored numbers and formulas are read. Code that a workspace carries for its own classes is never run.
"""

from collections.abc import Callable

import numpy as np

from hepsl.models.parameters import Alternatives
from hepsl.readers.hs3.document import Entry
from hepsl.readers.roofit.data import axis, histogram_data
from hepsl.readers.roofit.node import Node, Reference
from hepsl.readers.root.datasets import data_hist
from hepsl.readers.root.variables import category, variable
from hepsl.readers.root.workspace import input_node

Rule = Callable[[Node], Entry]
_INDEX_WELL = 0.01
"""The width of the well that holds a discrete index at a whole number."""
_Z_MASS, _Z_WIDTH = 91.2, 2.5


def _as(kind: str, **members: str) -> Rule:
    """An object whose keys hold what these members do. A star marks a list."""

    def entry(node: Node) -> Entry:
        held = {key: node.many(one[1:]) if one[0] == "*" else node.one(one) for key, one in members.items()}
        return {"type": kind, **held}

    return entry


def _written(kind: str, expression: str, *inputs: Reference) -> Entry:
    return {"type": kind, "expression": expression, "dependents": list(inputs)}


def _density(expression: str, *members: str) -> Rule:
    return lambda node: _written("generic_dist", expression, *map(node.one, members))


def _formula(kind: str) -> Rule:
    def entry(node: Node) -> Entry:
        names = [one.name for one in node.stored.children("_actualVars")]
        return _written(kind, node.stored.text("_formExpr"), *node.many("_actualVars")) | {"called": names}

    return entry


def _product(node: Node) -> Entry:
    node.refuse_if(node.stored.children("_compCSet"), "a category among its factors")
    return {"type": "product", "factors": node.many("_compRSet")}


def _recursive_fraction(node: Node) -> Entry:
    shares = node.many("_list")
    return _written(
        "generic_function", "".join(["@0", *(f"*(1-@{at})" for at in range(1, len(shares)))]), *shares
    )


def _series(kind: str, first: float) -> Rule:
    """A polynomial whose list may start above the constant term, which is then `first`."""

    def entry(node: Node) -> Entry:
        lowest = node.stored.integer("_lowestOrder")
        node.refuse_if(not 0 <= lowest < 100, f"the lowest order {lowest}")
        lower = [first, *[0.0] * lowest][:lowest]
        return {"type": kind, "x": node.one("_x"), "coefficients": [*lower, *node.many("_coefList")]}

    return entry


def _spline(node: Node) -> Entry:
    kind = node.stored.text("type_")
    node.refuse_if(kind not in ("CSPLINE", "LINEAR"), f"the interpolation {kind}")
    knots = {"x0": node.stored.array("x_").tolist(), "y0": node.stored.array("y_").tolist()}
    return {
        "type": "spline",
        "x": node.one("xvar_"),
        **knots,
        "interpolation": "poly3" if kind == "CSPLINE" else "poly1",
    }


def _process_normalization(node: Node) -> Entry:
    stored = node.stored
    return {
        "type": "CMS::process_normalization",
        "nominalValue": stored.number("nominalValue_"),
        "logKappa": stored.array("logKappa_").tolist(),
        "logAsymmKappa": stored.array("logAsymmKappa_").tolist(),
        **{key: node.many(f"{key}_") for key in ("thetaList", "asymmThetaList", "otherFactorList")},
    }


def _asym_pow(node: Node) -> Entry:
    logs = [node.one(member) for member in ("kappaLow_", "kappaHigh_")]
    kappas = [node.translator.variables.constant(one) if isinstance(one, str) else one for one in logs]
    node.refuse_if(
        not all(one is not None and one > 0 for one in kappas), "a kappa that is no positive constant"
    )
    pair = np.log(np.array(kappas, dtype=float)).tolist()
    return {
        "type": "CMS::process_normalization",
        "nominalValue": 1.0,
        "asymmThetaList": [node.one("theta_")],
        "logAsymmKappa": [pair],
    }


def _flexible_interp_var(node: Node) -> Entry:
    stored = node.stored
    node.refuse_if(stored.get("_interpBoundary", 1) != 1, "an interpolation boundary other than 1")
    ends = {"low": stored.array("_low").tolist(), "high": stored.array("_high").tolist()}
    codes = stored.array("_interpCode").tolist()
    nominal = stored.number("_nominal")
    return {
        "type": "interpolation0d",
        "nom": nominal,
        "vars": node.many("_paramList"),
        **ends,
        "interpolationCodes": codes,
    }


def _piecewise_interpolation(node: Node) -> Entry:
    entry = _as("interpolation", nom="_nominal", vars="*_paramSet", low="*_lowSet", high="*_highSet")(node)
    return entry | {
        "interpolationCodes": node.stored.array("_interpCode").tolist(),
        "positiveDefinite": bool(node.stored.integer("_positiveDefinite")),
    }


def _histogram(kind: str, observables: str) -> Rule:
    def entry(node: Node) -> Entry:
        stored = node.stored
        node.refuse_if(stored.integer("_intOrder"), "interpolation between its bins")
        held = stored.children(observables)
        node.refuse_if(any(one.kind != "RooRealVar" for one in held), "a function in place of an observable")
        # The histogram may name and order its observables otherwise than its user does.
        own = stored.children("_histObsList") if "_histObsList" in stored else []
        names = dict(zip((one.name for one in own or held), node.many(observables), strict=False))
        hist = stored.child("_dataHist")
        axes = [names.get(one.name, one.name) for one in hist.children("_vars")]
        return {"type": kind, "data": histogram_data(hist, axes)}

    return entry


def _param_hist_func(node: Node) -> Entry:
    """Its parameters run along the first axis first, and a histogram's bins along the last."""
    shape, names = data_hist(node.stored.child("_dataSet")).weights.shape, node.many("_paramSet")
    node.refuse_if(len(names) != np.prod(shape), "not one parameter for each bin")
    order = np.arange(len(names)).reshape(shape, order="F").ravel()
    return {"type": "step", "variables": node.many("_dataVars"), "parameters": [names[at] for at in order]}


def _bin_width(node: Node) -> Entry:
    return {"type": "binwidth", "divideByBinWidth": bool(node.stored.integer("_divideByBinWidth"))}


def _poisson(node: Node) -> Entry:
    return _as("poisson_dist", x="x", mean="mean")(node) | {"integer": not node.stored.get("_noRounding")}


def _exponential(node: Node) -> Entry:
    rate = node.one("c") if node.stored.get("_negateCoefficient") else node.formula("-@0", node.one("c"))
    return {"type": "exponential_dist", "x": node.one("x"), "c": rate}


def _log_normal(node: Node) -> Entry:
    mu, sigma = node.one("m0"), node.one("k")
    if not node.stored.get("_useStandardParametrization"):
        mu, sigma = node.formula("log(@0)", mu), node.formula("abs(log(@0))", sigma)
    return {"type": "lognormal_dist", "x": node.one("x"), "mu": mu, "sigma": sigma}


def _crystal_ball(node: Node) -> Entry:
    node.refuse_if(node.stored.get("alphaR_") is None, "a tail on one side only")
    sides = {f"{key}_{side}": f"{key}{side}_" for key in ("sigma", "alpha", "n") for side in "LR"}
    return _as("crystalball_doublesided_dist", m="x_", m0="x0_", **sides)(node)


def _on_whole_range(kind: str, *first: float) -> Rule:
    """A polynomial in the observable's share of its range."""

    def entry(node: Node) -> Entry:
        node.refuse_if(node.stored.get("_refRangeName"), "a reference range")
        return {"type": kind, "x": node.one("_x"), "coefficients": [*first, *node.many("_coefList")]}

    return entry


def _modified_breit_wigner(node: Node) -> Entry:
    node.refuse_if(node.stored.children("bernCoef"), "a Bernstein factor")
    inputs = *map(node.one, "xabc"), node.one("m", _Z_MASS), node.one("w", _Z_WIDTH)
    return _written("generic_dist", "exp(@1*@0 + @2*@0^2)/((@0^2 - @4^2)^@3 + (@4*@5)^@3)", *inputs)


def _two_exponentials(node: Node) -> Entry:
    x = variable(input_node(node.stored, "x"))
    share = node.formula("(@0 - @1)/(@2 - @1)", node.one("x"), x.low, x.high)
    # exp(z·u) has unit area on [0, 1] with the factor z/(exp(z) − 1), whose series serves near z = 0.
    unit = "exp(@0*@1)*(abs(@0) < 0.01 ? 1 - @0/2.0 + @0^2/12.0 - @0^4/720.0 : @0/(exp(@0) - 1))"
    slopes = [node.formula("@0*@1", node.one(member), x.high - x.low) for member in ("a1", "a2")]
    parts = [node.formula(unit, slope, share) for slope in slopes]
    return _written("generic_dist", "@0*@1 + (1 - @0)*@2", node.one("f"), *parts)


def _parametric_hist(node: Node) -> Entry:
    node.refuse_if(node.stored.get("_has_morphs") or node.stored.get("has_morphs"), "shape variations")
    axes = [axis(str(node.one("x")), node.stored.array("bins"))]
    return {"type": "CMS::parametric_hist_dist", "axes": axes, "parameters": node.many("pars")}


def _step_function(node: Node) -> Entry:
    """The last height completes unit area."""
    edges, heights = node.stored.array("_limits").ravel(), node.many("_coefList")
    node.refuse_if(len(heights) != len(edges) - 2, "not one height for each bin but the last")
    areas = [node.formula("@0*@1", *pair) for pair in zip(heights, np.diff(edges).tolist(), strict=False)]
    rest = node.formula("".join(["1", *(f" - @{at}" for at in range(len(areas)))]), *areas)
    axes = [axis(str(node.one("_x")), edges)]
    return {"type": "CMS::parametric_hist_dist", "axes": axes, "parameters": [*areas, rest], "total": 1.0}


def _morph(node: Node) -> Entry:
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


def _add_pdf(node: Node) -> Entry:
    stored = node.stored
    node.refuse_if(stored.get("_refCoefRangeName"), "coefficients that refer to a range")
    entry = _as("mixture_dist", summands="*_pdfList", coefficients="*_coefList")(node)
    return entry | {"extended": not stored.get("_recursive")}


def _extend_pdf(node: Node) -> Entry:
    node.refuse_if(node.stored.get("_rangeName"), "a yield that refers to a range")
    return _as("extend_pdf", pdf="_pdf", norm="_n")(node)


def _real_sum_pdf(node: Node) -> Entry:
    entry = _as("weighted_sum_dist", samples="*_funcList", coefficients="*_coefList")(node)
    return entry | {"extended": bool(node.stored.integer("_extended"))}


def _multi_pdf(node: Node) -> Entry:
    stored, translator = node.stored, node.translator
    index, pdfs = category(input_node(stored, "x")), stored.children("c")
    node.refuse_if(not 0 <= index.index < len(pdfs), "an index beyond its pdfs")
    if index.name not in translator.discrete:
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


_gaussian = _as("gaussian_dist", x="x", mean="mean", sigma="sigma")
_double_crystal_ball = _as(
    "crystalball_doublesided_dist",
    **{"m": "x", "m0": "mean", "sigma_L": "width", "sigma_R": "width"},
    **{"alpha_L": "alpha1", "n_L": "n1", "alpha_R": "alpha2", "n_R": "n2"},
)

CLASSES: dict[str, Rule] = {
    # Functions
    "AsymPow": _asym_pow,
    "ParamHistFunc": _param_hist_func,
    "PiecewiseInterpolation": _piecewise_interpolation,
    "ProcessNormalization": _process_normalization,
    "RooAddition": _as("sum", summands="*_set"),
    "RooBinWidthFunction": _bin_width,
    "RooFormulaVar": _formula("generic_function"),
    "RooHistFunc": _histogram("histogram", "_depList"),
    "RooPolyVar": _series("polynomial", 0.0),
    "RooProduct": _product,
    "RooRecursiveFraction": _recursive_fraction,
    "RooSpline1D": _spline,
    "RooStats::HistFactory::FlexibleInterpVar": _flexible_interp_var,
    # Parametric densities, and constraints
    "RooArgusBG": _as("argus_dist", mass="m", resonance="m0", slope="c", power="p"),
    "RooBernstein": _on_whole_range("bernstein_poly_dist"),
    "RooBernsteinFast": _on_whole_range("bernstein_poly_dist", 1.0),
    "RooBifurGauss": _as("bifurkated_gaussian_dist", x="x", mean="mean", sigmaL="sigmaL", sigmaR="sigmaR"),
    "RooBreitWigner": _density("1/((@0 - @1)^2 + @2^2/4)", "x", "mean", "width"),
    "RooCBShape": _as("crystalball_dist", m="m", m0="m0", sigma="sigma", alpha="alpha", n="n"),
    "RooChebychev": _on_whole_range("chebychev_dist"),
    "RooCrystalBall": _crystal_ball,
    "RooDoubleCB": _double_crystal_ball,
    "RooDoubleCBFast": _double_crystal_ball,
    "RooExponential": _exponential,
    "RooGamma": _as("gamma_dist", x="x", gamma="gamma", beta="beta", mu="mu"),
    "RooGaussian": _gaussian,
    "RooGenericPdf": _formula("generic_dist"),
    "RooLognormal": _log_normal,
    "RooModZPdf": _modified_breit_wigner,
    "RooPoisson": _poisson,
    "RooPolynomial": _series("polynomial_dist", 1.0),
    "RooSumTwoExpPdf": _two_exponentials,
    "RooUniform": _as("uniform_dist", x="*x"),
    "RooVoigtian": _density(
        "voigt((@0 - @1)/(sqrt(2.0)*@3), @2/(sqrt(8.0)*@3))", "x", "mean", "width", "sigma"
    ),
    "SimpleGaussianConstraint": _gaussian,
    "SimplePoissonConstraint": _poisson,
    # Templates
    "FastVerticalInterpHistPdf2": _morph,
    "RooHistPdf": _histogram("histogram_dist", "_pdfObsList"),
    "RooParametricHist": _parametric_hist,
    "RooParametricStepFunction": _step_function,
    "RooRealSumPdf": _real_sum_pdf,
    # Pdfs made of others
    "RooAddPdf": _add_pdf,
    "RooExtendPdf": _extend_pdf,
    "RooMultiPdf": _multi_pdf,
    "RooProdPdf": _as("product_dist", factors="*_pdfList"),
}
"""By the name of the class, without its template arguments."""

ADVICE = dict.fromkeys(
    ("CMSHistErrorPropagator", "CMSHistFunc", "CMSHistFuncWrapper", "CMSHistSum"),
    "give the datacard that text2workspace.py made it from",
)
"""For classes that are refused, where there is another way."""
