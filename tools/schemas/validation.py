"""hepsl.validation. Each version extends the one before. Its objects are open, so that keys can be added."""

from tools.schemas.parts import (
    BOOLEAN,
    MATRIX,
    NUMBER,
    TEXT,
    TEXTS,
    VECTOR,
    Schema,
    array,
    described,
    document,
    enum,
    extended,
)


def _object(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _or_null(schema: Schema) -> Schema:
    return {**schema, "type": [schema["type"], "null"]}


def _both(schema: Schema, **others: Schema) -> Schema:
    """A figure of the full model and of the simplified one."""
    return _object({"full": schema, "simplified": schema, **others})


_OBJECT, _COUNT, _FIGURE = {"type": "object"}, {"type": "integer"}, _or_null(NUMBER)
_FIGURES, _VERDICT = array(_FIGURE), _or_null(BOOLEAN)
_ERRORS = {"observed_error": _FIGURE, "expected_error": _FIGURE}
_BEST_FIT = _or_null(_object({"value": NUMBER, "interval": _FIGURES}))

_ROW_V1 = _object(
    {
        "name": TEXT,
        "limit": _both(_FIGURE),
        "median_limit": _both(_FIGURE),
        **_ERRORS,
        "max_delta_t": _FIGURE,
        "problem": _or_null(TEXT),
        "passed": described("null if the full model has no limit for this signal.", _VERDICT),
    }
)
_SIGNALS_V1 = _or_null(
    _object(
        {"kind": enum(["patches", "probes"]), "judged": _COUNT, "passed": _COUNT, "signals": array(_ROW_V1)}
    )
)
_SIGNAL_V1 = described(
    "The signal of the top-level figures.",
    _object(
        {
            "name": TEXT,
            "tuned": BOOLEAN,
            "borrowed": described("The model has no signal, so this one stands in.", BOOLEAN),
        }
    ),
)
_REFEREE_V1 = extended(
    _object({"engine": TEXT, "agreed": _VERDICT}),
    reason=TEXT,
    program=TEXT,
    points=_COUNT,
    max_difference=_FIGURE,
    tolerance=NUMBER,
)
_V1 = _object(
    {
        "form": TEXT,
        "passed": BOOLEAN,
        "signal": _SIGNAL_V1,
        "failures": TEXTS,
        "limit": described("Observed 95% CLs limits.", _both(_FIGURE, gaussian=_FIGURE)),
        "expected_limit": described("From -2 to +2 sigma.", _both(_or_null(_FIGURES))),
        "limit_error": described(
            "simplified / full - 1.", _object({"observed": _FIGURE, "expected": _FIGURE})
        ),
        "max_delta_t": _FIGURE,
        "tolerance": _object({"limit": NUMBER, "delta_t": NUMBER}),
        "poi": TEXT,
        "fit": _both(_BEST_FIT),
        "significance": described("z", _both(_FIGURE)),
        "scan": described(
            "t, from each model's best fit within the full model's range.",
            _both(_or_null(_FIGURES), mu=VECTOR, gaussian=_or_null(VECTOR)),
        ),
        "cls": _both(_or_null(_object({"observed": VECTOR, "expected": MATRIX})), mu=VECTOR),
        "pulls": described(
            "For an SLLS, each nuisance parameter: name, nominal, prior, error, and best_fit and at_limit for both models.",
            array(_OBJECT),
        ),
        "blame": described(
            "For a failure, what is most responsible.",
            _or_null(_object({"bins": array(_OBJECT), "parameters": array(_OBJECT)})),
        ),
        "untuned": described("Signals that the record was not tuned on.", _SIGNALS_V1),
        "referee": described("pyhf's -2 ln L against ours at the reported points.", _REFEREE_V1),
        "conversion": described("The method, those tried, and why it won.", _OBJECT),
        "toys": _or_null(_OBJECT),
        "low_counts": _or_null(TEXT),
        "notes": TEXTS,
    }
)

_ROW = extended(
    _ROW_V1,
    passed=described(
        "null if the full model has no limit for this signal, or the record refuses it.", _VERDICT
    ),
    band_error=described("Of the five expected limits.", _FIGURES),
    refused=described("The record did not accept the signal.", BOOLEAN),
    values=described("The patch's place in its grid.", {"type": "array"}),
)
_SIGNALS = extended(
    described("Signals that did not shape the record.", _SIGNALS_V1),
    signals=array(_ROW),
    close=described("How many are within 0.6 of the limit's tolerance.", _COUNT),
    refused=_COUNT,
    median=described("Of the worse of the observed and median limits' errors.", _FIGURE),
    worst=_FIGURE,
    worst_signal=_or_null(TEXT),
    changed_sides=described(
        "How many patches only one of the two models excludes at mu = 1.",
        _or_null(_object({"observed": _COUNT, "expected": _COUNT})),
    ),
    band_median=_FIGURES,
    band_worst=_FIGURES,
)
_TO_SIGNALS = {"$ref": "#/$defs/signals"}
_USE = _object(
    {
        "name": TEXT,
        "description": TEXT,
        "decides": BOOLEAN,
        "passed": BOOLEAN,
        "failures": TEXTS,
        "patches": _TO_SIGNALS,
        "probes": _TO_SIGNALS,
    }
)
_HARD = _object(
    {
        "judged": _COUNT,
        "median": _FIGURE,
        "worst": _FIGURE,
        "beyond": described("How many are beyond the limit's tolerance.", _COUNT),
        "unwarned": described("How many of those get no warning.", _COUNT),
        "good": described("How many are within 0.4 of that tolerance.", _COUNT),
        "needless": described("How many of those get a warning.", _COUNT),
    }
)
_WEAK_SHAPE = _object(
    {
        "error": described("The worst of such a signal; null if it had no limit.", _FIGURE),
        "cosine": described(
            "A signal is such if s/sqrt(b + 1) has at least this cosine with the weights.", NUMBER
        ),
        "weights": described("By bin; 0 where left out.", _OBJECT),
        "uncertainty": described("It must also have at least this relative uncertainty.", NUMBER),
    }
)
_WEAK_SPOTS = _object(
    {
        "tolerance": described("The error of a limit that they warn of.", NUMBER),
        "shapes": array(_WEAK_SHAPE),
        "deficit": described("The share of a bin's background that a negative signal may take.", NUMBER),
        "shared": described("By nuisance parameter, the error if it moves the signal by 40%.", _OBJECT),
    }
)
_USE["properties"] |= {
    "hard": described(
        "Harder signals. Each is checked with weak spots that were learnt without it.", _or_null(_HARD)
    ),
    "weak_spots": described(
        "The record carries them too, and warns of signals there.", _or_null(_WEAK_SPOTS)
    ),
}
_REQUIRED_IN_V2 = {
    "partial": described("Unseen signals were left untried.", BOOLEAN),
    "measurement": described(
        "The verdict rests on directions from the best fit, and all that is about limits is null.", BOOLEAN
    ),
    "band_error": described("simplified / full - 1, of the five expected limits.", _FIGURES),
    "interval_error": described(
        "The same, of the distances from the best fit to the interval's ends.", _FIGURES
    ),
    "uses": described(
        "For an SL: yields, covariance and patch. For an SLLS: any.", _OBJECT | {"additionalProperties": _USE}
    ),
    "worst_shape": described(
        "The signal-region yields with the largest error that a search found.",
        _or_null(_object({**_ERRORS, "yields": _OBJECT})),
    ),
    "omission": described(
        "How the full limit moves when a patch is cut down to its signal-region yields.",
        _or_null(_object({"median": _FIGURE, "worst": _FIGURE})),
    ),
    "accuracy": described(
        "Whether unseen signals bear out the requested accuracy.",
        _or_null(_object({"requested": _FIGURE, "within": _COUNT, "judged": _COUNT, "reached": BOOLEAN})),
    ),
    "control_share": described(
        "The largest share of a judged signal's information that lay in control regions.", _FIGURE
    ),
}
_DIRECTION = _object(
    {
        "name": TEXT,
        "kind": enum(["random", "profile", "theory"]),
        "errors": described("Of the distance to each level of t: simplified / full - 1.", _FIGURES),
        "problem": _or_null(TEXT),
        "decides": described("false if the form was made from this direction.", BOOLEAN),
    }
)
_DIRECTIONS = _object(
    {
        "passed": BOOLEAN,
        "failures": TEXTS,
        "unseen": described("false with one parameter of interest, which has only two directions.", BOOLEAN),
        "tolerance": NUMBER,
        "share": described("Of the judged directions, that must be within the tolerance.", NUMBER),
        "judged": _COUNT,
        "within": _COUNT,
        "median": described("Of each direction's worse error, at t = 1 or 4.", _FIGURE),
        "worst": _FIGURE,
        "worst_direction": _or_null(TEXT),
        "levels": VECTOR,
        "level_median": _FIGURES,
        "level_worst": _FIGURES,
        "rows": array(_DIRECTION),
    }
)
_MEASURED = {
    "pois": described(
        "Best fits and 68% intervals.", array(_both(_BEST_FIT, name=TEXT, interval_error=_FIGURES))
    ),
    "correlation": _both(_or_null(MATRIX)),
    "scans": array(_both(_or_null(_FIGURES), name=TEXT, mu=VECTOR)),
    "contours": array(_both(_or_null(array(_FIGURES)), names=TEXTS, level=TEXT)),
    "directions": _or_null(_DIRECTIONS),
}
_TO_MEASURED = {key: {"$ref": f"#/$defs/{key}"} for key in _MEASURED}
_V2 = extended(
    _V1,
    passed=described("null if nothing failed, but there is no full model.", _VERDICT),
    made=described("There is a record of this form.", BOOLEAN),
    full_model=described("false if the source is itself simplified, as tables are.", BOOLEAN),
    goodness=described(
        "Of the source's best fit, against the saturated model.",
        _or_null(_object({"statistic": NUMBER, "ndf": _COUNT, "p_value": _FIGURE})),
    ),
    one_shape=described("The record has one bin, so no shape of yields is unseen.", BOOLEAN),
    gaussian=described(
        "A measurement's summary without its asymmetry.",
        _or_null(_object({"passed": _VERDICT, "failures": TEXTS, **_TO_MEASURED})),
    ),
    **_TO_MEASURED,
    signal=extended(
        _SIGNAL_V1,
        tuned=described("The signal shaped the record, as only a measurement's does.", BOOLEAN),
        events=described("The yield of a borrowed signal at mu = 1.", _FIGURE),
    ),
    scan=described(
        "t, from each model's best fit within the full model's range.",
        _both(_or_null(_FIGURES), mu=VECTOR, gaussian=_or_null(_FIGURES)),
    ),
    untuned=described("The signals that the verdict rests on first.", _TO_SIGNALS),
    referee=described(
        "pyhf's -2 ln L at the reported points, how far it can lower it from there, and its CLs at the limits.",
        extended(
            _REFEREE_V1,
            max_descent=_FIGURE,
            cls_at_limit=_FIGURE,
            median_cls_at_expected_limit=_FIGURE,
            failures=TEXTS,
        ),
    ),
    conversion=described(
        "The method and its reason. 'exact' lists the variations kept exact, of 'variations'; "
        "'training' the patches set aside for conversion.",
        _OBJECT,
    ),
    blinded=described(
        "The channels whose data are an expectation. With any, 'observed' means on those data.", TEXTS
    ),
    diagnostics=described(
        "The notes, and the caveat on low counts, each with its code and level.",
        array(_object({"code": TEXT, "level": enum(["note", "warning"]), "text": TEXT})),
    ),
    background_only=described(
        "Whether the SL fails on the model's own signal with its uncertainties, and is judged without it.",
        BOOLEAN,
    ),
    **_REQUIRED_IN_V2,
) | {"required": [*_V1["required"], *_REQUIRED_IN_V2], "$defs": {"signals": _SIGNALS, **_MEASURED}}

_TITLE = (
    "One simplified likelihood against the full one. A release's validation.json maps each form to one of these. "
    "null is a value that does not exist; 'failures' says why."
)
SCHEMAS = [document("validation", version, _TITLE, body) for version, body in enumerate([_V1, _V2], start=1)]
