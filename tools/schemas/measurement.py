"""The schema of a measurement's summary."""

from tools.schemas.parts import (
    MATRIX,
    NUMBER,
    POSITIVE,
    TEXT,
    TEXTS,
    VECTOR,
    array,
    closed,
    described,
    document,
)
from tools.schemas.records import PROVENANCE

_INTERVAL = array(NUMBER, minItems=2, maxItems=2)
_RANGE = array({"type": ["number", "null"]}, minItems=2, maxItems=2)

_POI = closed(
    {
        "name": {**TEXT, "minLength": 1},
        "value": described("The best fit, without the bounds.", NUMBER),
        "error": described("The standard deviation of the plain Gaussian, from the Hessian.", POSITIVE),
        "interval": described("Where t = 1. Without it the likelihood is Gaussian.", _INTERVAL),
        "interval_99": described("Where t = 6.635. Without it, a variable Gaussian gives it.", _INTERVAL),
        "bounds": described("The range in which it is fitted. null is no bound.", _RANGE),
        "label": TEXT,
        "edges": described("Its bin: the edges on each axis. null is an open end.", array(_RANGE)),
        "units": TEXT,
        "reference": described("The cross section, in its units, for which it is 1.", POSITIVE),
        "predicted": described("Its value in the Standard Model.", NUMBER),
    },
    ["name", "value", "error"],
    dependentRequired={"interval_99": ["interval"]},
)
_SOURCE = closed({"name": TEXT, "shifts": VECTOR, "groups": TEXTS}, ["name", "shifts"])
_BODY = closed(
    {
        "observable": described("What was measured.", TEXT),
        "axes": described("The axes on which the bins have edges.", TEXTS),
        "pois": array(_POI, minItems=1),
        "correlation": MATRIX,
        "sources": described("The signed shift of each value by +1σ of each uncertainty.", array(_SOURCE)),
        "groups": described(
            "The shifts of each group's sources, added in quadrature. It follows from the other keys.",
            array(closed({"name": TEXT, "errors": VECTOR}, ["name", "errors"])),
        ),
        "statistical_covariance": described(
            "What the sources leave of the covariance. It follows from the other keys.", MATRIX
        ),
        "provenance": PROVENANCE,
    },
    ["pois", "correlation"],
)

SCHEMAS = [document("measurement", 1, "The summary of a measurement", _BODY)]
