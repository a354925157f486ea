"""How RooFit's functions become HS3 objects. `classes.CLASSES` says which class takes which rule."""

import numpy as np

from hepsl.readers.hs3.document import Entry
from hepsl.readers.roofit.data import histogram_data
from hepsl.readers.roofit.node import Node, Rule, plain, written
from hepsl.readers.root.datasets import data_hist


def formula(kind: str) -> Rule:
    def entry(node: Node) -> Entry:
        names = [one.name for one in node.stored.children("_actualVars")]
        return written(kind, node.stored.text("_formExpr"), *node.many("_actualVars")) | {"called": names}

    return entry


def product(node: Node) -> Entry:
    node.refuse_if(node.stored.children("_compCSet"), "a category among its factors")
    return {"type": "product", "factors": node.many("_compRSet")}


def recursive_fraction(node: Node) -> Entry:
    shares = node.many("_list")
    return written(
        "generic_function", "".join(["@0", *(f"*(1-@{at})" for at in range(1, len(shares)))]), *shares
    )


def series(kind: str, first: float) -> Rule:
    """A polynomial whose list may start above the constant term, which is then `first`."""

    def entry(node: Node) -> Entry:
        lowest = node.stored.integer("_lowestOrder")
        node.refuse_if(not 0 <= lowest < 100, f"the lowest order {lowest}")
        lower = [first, *[0.0] * lowest][:lowest]
        return {"type": kind, "x": node.one("_x"), "coefficients": [*lower, *node.many("_coefList")]}

    return entry


def spline(node: Node) -> Entry:
    kind = node.stored.text("type_")
    node.refuse_if(kind not in ("CSPLINE", "LINEAR"), f"the interpolation {kind}")
    knots = {"x0": node.stored.array("x_").tolist(), "y0": node.stored.array("y_").tolist()}
    return {
        "type": "spline",
        "x": node.one("xvar_"),
        **knots,
        "interpolation": "poly3" if kind == "CSPLINE" else "poly1",
    }


def process_normalization(node: Node) -> Entry:
    stored = node.stored
    return {
        "type": "CMS::process_normalization",
        "nominalValue": stored.number("nominalValue_"),
        "logKappa": stored.array("logKappa_").tolist(),
        "logAsymmKappa": stored.array("logAsymmKappa_").tolist(),
        **{key: node.many(f"{key}_") for key in ("thetaList", "asymmThetaList", "otherFactorList")},
    }


def asym_pow(node: Node) -> Entry:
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


def flexible_interp_var(node: Node) -> Entry:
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


def piecewise_interpolation(node: Node) -> Entry:
    entry = plain("interpolation", nom="_nominal", vars="*_paramSet", low="*_lowSet", high="*_highSet")(node)
    return entry | {
        "interpolationCodes": node.stored.array("_interpCode").tolist(),
        "positiveDefinite": bool(node.stored.integer("_positiveDefinite")),
    }


def histogram(kind: str, observables: str) -> Rule:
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


def param_hist_func(node: Node) -> Entry:
    """Its parameters run along the first axis first, and a histogram's bins along the last."""
    shape, names = data_hist(node.stored.child("_dataSet")).weights.shape, node.many("_paramSet")
    node.refuse_if(len(names) != np.prod(shape), "not one parameter for each bin")
    order = np.arange(len(names)).reshape(shape, order="F").ravel()
    return {"type": "step", "variables": node.many("_dataVars"), "parameters": [names[at] for at in order]}


def bin_width(node: Node) -> Entry:
    return {"type": "binwidth", "divideByBinWidth": bool(node.stored.integer("_divideByBinWidth"))}
