"""The model formats, hepsl.model and hepsl.unbinned. The names that they allow come from the code's own lists."""

from hepsl.models.constraints import CONSTRAINTS
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import MODIFIERS
from tools.schemas.parts import (
    BOOLEAN,
    MATRIX,
    NUMBER,
    TEXT,
    TEXTS,
    VECTOR,
    array,
    closed,
    described,
    document,
    enum,
)

NAME = {**TEXT, "minLength": 1}
POIS = described("Names of the parameters of interest.", TEXTS)
BOUNDS = described("null is unbounded.", array({"type": ["number", "null"]}, minItems=2, maxItems=2))
ROLE = enum(["signal", "control"])
_NUMBERS = {"type": ["number", "array"], "items": NUMBER}

_SHIFTS = {
    "interpolation": enum(sorted(INTERPOLATIONS)),
    "down": described("The shift at -1: one number, or one for each bin.", _NUMBERS),
    "up": described("The shift at +1.", _NUMBERS),
    "mode": described(
        "multiply: relative shifts whose factors multiply. relative: relative shifts that add. add: shifts in events.",
        enum(["multiply", "relative", "add"]),
    ),
    "rate": described(
        "The interpolation is evaluated at rate * sign(parameter) * |parameter|^power.", NUMBER
    ),
    "power": {"type": "integer", "minimum": 1, "maximum": 20},
}
MODIFIER = closed(
    {
        "type": enum(MODIFIERS),
        "parameter": described(
            "One name, or one for each bin, where null leaves a bin alone.",
            {"type": ["string", "array"], "items": {"type": ["string", "null"]}},
        ),
        "expression": described("Of a formula: its value multiplies the sample.", TEXT),
        "expressions": described("Of bin_formulas: one for each bin.", array(TEXT)),
        **_SHIFTS,
        "variations": array(
            closed({"parameter": TEXT, **_SHIFTS}, ["parameter", "interpolation", "down", "up"])
        ),
        "floor": described("A morph holds each bin above this, with a rounded corner.", NUMBER),
        "renormalise": described("Unless this is false, a morph scales back to the nominal total.", BOOLEAN),
        "errors": described(
            "Of template_errors: the statistical errors in events. pooled_errors adds them up over a channel, and "
            "needs a sample of its own with yields of 0.",
            _NUMBERS,
        ),
    },
    ["type"],
)
"""The keys of all modifiers. Each one's `from_document` says which of them it takes."""

_KINDS = enum(sorted(CONSTRAINTS))
_PARAMETER = closed(
    {
        "name": described(
            "One name, or several that share these settings.",
            {**NAME, "type": ["string", "array"], "items": NAME},
        ),
        "value": described("Where fits start: by default the centre of its constraint, or else 1.", NUMBER),
        "bounds": BOUNDS,
        "fixed": BOOLEAN,
        "constraint": {
            "anyOf": [TEXT | _KINDS, closed({"kind": _KINDS, "aux": NUMBER, "width": NUMBER}, [])]
        },
        "groups": described("Labels such as theory, which an SL keeps as partitions.", TEXTS),
    },
    ["name"],
)
_MODIFIERS = array({"$ref": "#/$defs/modifier"})
_CHANNEL = closed(
    {
        "name": NAME,
        "observed": _NUMBERS,
        "bins": TEXTS,
        "role": ROLE,
        "covariance": described("If given, observed holds Gaussian measurements.", MATRIX),
        "samples": array(
            closed({"name": NAME, "yields": _NUMBERS, "modifiers": _MODIFIERS}, ["name", "yields"])
        ),
    },
    ["name", "observed", "samples"],
)

_ARGUMENT = {"type": ["number", "string"]}
_SHAPE = closed(
    {
        "type": described(
            "gaussian takes mean and width. exponential is exp(slope x). polynomial is 1 + c1 t + c2 t^2 + ... with its "
            "coefficients, where t runs from -1 to 1 across the range. crystal_ball is a Gaussian with a tail of power "
            "n from alpha widths below the mean, and with alpha_high and n_high another above.",
            enum(["gaussian", "exponential", "polynomial", "crystal_ball"]),
        ),
        **dict.fromkeys(["mean", "width", "slope", "alpha", "n", "alpha_high", "n_high"], _ARGUMENT),
        "coefficients": array(_ARGUMENT),
    },
    ["type"],
)
_PROCESS = closed(
    {
        "name": NAME,
        "yield": described("Expected events within the range.", NUMBER),
        "shape": described("Each argument is a number, or a formula in parameters.", _SHAPE),
        "modifiers": described(
            "Factors on the yield: scale, formula, or a variation that multiplies.", _MODIFIERS
        ),
    },
    ["name", "yield", "shape"],
)
_COLUMN = closed(
    {
        "file": TEXT,
        "column": described("Its name, or its position from 0.", {"type": ["string", "integer"]}),
        "where": described(
            "Take only the rows with these values.", {"type": "object", "additionalProperties": _ARGUMENT}
        ),
    },
    ["file"],
)
_CATEGORY = closed(
    {
        "name": NAME,
        "range": array(NUMBER, minItems=2, maxItems=2),
        "events": described(
            "The values, a CSV or npy file of them, or a column and rows of such a file.",
            {"anyOf": [TEXT, VECTOR, _COLUMN]},
        ),
        "bin_width": described(
            "Of the binned form. By default the bins are about a ninth of the width across a Gaussian peak, and a "
            "fortieth of the range elsewhere.",
            NUMBER,
        ),
        "edges": VECTOR,
        "role": ROLE,
        "processes": array(_PROCESS),
    },
    ["name", "range", "events", "processes"],
)

_DEFINITIONS = {"parameter": _PARAMETER, "modifier": MODIFIER, "channel": _CHANNEL}
_HEAD = {"description": TEXT, "pois": POIS, "parameters": array({"$ref": "#/$defs/parameter"})}
_CHANNELS = {"channels": array({"$ref": "#/$defs/channel"})}
_BINNED = closed(_HEAD | _CHANNELS, ["pois", "parameters", "channels"])
_UNBINNED = closed(
    _HEAD | {"categories": array({"$ref": "#/$defs/category"})} | _CHANNELS,
    ["pois", "parameters", "categories"],
)

SCHEMAS = [
    document("model", 1, "A full binned model", _BINNED | {"$defs": _DEFINITIONS}),
    document(
        "unbinned",
        1,
        "An extended unbinned model in categories, with optional binned channels",
        _UNBINNED | {"$defs": {"category": _CATEGORY, **_DEFINITIONS}},
    ),
]
