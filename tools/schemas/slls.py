"""hepsl.slls. Each version extends the one before."""

from hepsl.models.constraints import CONSTRAINTS
from tools.schemas.models import BOUNDS, MODIFIER, POIS, ROLE
from tools.schemas.parts import (
    BOOLEAN,
    MATRIX,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    TEXT,
    TEXTS,
    VECTOR,
    array,
    closed,
    described,
    document,
    enum,
    extended,
)
from tools.schemas.records import ASIMOV, PROVENANCE, PROVENANCE_V1

_PARAMETER_V1 = closed(
    {
        "name": TEXT,
        "value": described("The expansion point.", NUMBER),
        "bounds": BOUNDS,
        "fixed": BOOLEAN,
        "aux": described("The auxiliary measurement of a Gaussian constraint.", NUMBER),
        "sigma": described("Its width. Without one the parameter is free.", POSITIVE),
        "groups": TEXTS,
        "sigma_without_signal": described(
            "The width when the signal is replaced, for a staterror that the signal shares. 0 fixes the parameter.",
            NOT_NEGATIVE,
        ),
    },
    ["name", "value"],
    dependentRequired={"aux": ["sigma"], "sigma": ["aux"]},
)
_BEND = {**NOT_NEGATIVE, "maximum": 1}
_IMPACTS_V1 = described(
    "Sparse slopes of 'yields', in events per unit of the parameter. Bins count from 0 within the channel.",
    closed(
        {
            "parameter": TEXTS,
            "bin": array({"type": "integer"}),
            "value": VECTOR,
            "bend": described(
                "How the full model's yields curve, from 0 (a line) to 1 (the exponential). "
                "Not part of the likelihood: a combination restores it in the shared parameters.",
                _BEND,
            ),
            "exponential": described("Read only if 'yields' is mixed.", BOOLEAN),
        },
        ["parameter", "bin", "value"],
    ),
)
_SAMPLE_V1 = closed(
    {
        "name": TEXT,
        "yields": described("At the expansion point, before 'scale' and 'formulas'.", VECTOR),
        "scale": described("Parameters that multiply the sample exactly.", TEXTS),
        "formulas": described("Expressions that multiply the sample exactly.", TEXTS),
        "impacts": _IMPACTS_V1,
    },
    ["name", "yields"],
)
_CHANNEL_V1 = closed(
    {
        "name": TEXT,
        "role": ROLE,
        "bins": TEXTS,
        "observed": VECTOR,
        "covariance": described("If present, 'observed' holds Gaussian measurements.", MATRIX),
        "samples": array(_SAMPLE_V1),
    },
    ["name", "observed", "samples"],
)
_V1 = closed(
    {
        "yields": described(
            "With d the sum of its impacts, a yield y becomes y + d (Eq. 2), y exp(d / y) (Eq. 6), or as each sample's "
            "impacts say. A bin whose sample yield is not positive is always linear.",
            enum(["linear", "exponential", "mixed"]),
        ),
        "profiling": described("To the minimum, or the single step of Eq. 3.", enum(["iterate", "one-step"])),
        "pois": POIS,
        "parameters": array(_PARAMETER_V1),
        "channels": array(_CHANNEL_V1, minItems=1),
        "provenance": PROVENANCE_V1,
    },
    ["yields", "profiling", "pois", "parameters", "channels"],
)

_CONSTRAINT = closed(
    {
        "kind": enum(sorted({"bifurcated", "discrete", *CONSTRAINTS} - {"gaussian"})),
        "aux": NUMBER,
        "width": POSITIVE,
        "ratio": described("Of a bifurcated Gaussian: its width below aux, over that above.", POSITIVE),
        "penalties": described("Of a discrete index: what each alternative adds to -ln L.", VECTOR),
        "width_without_signal": described("As sigma_without_signal.", NOT_NEGATIVE),
    },
    ["kind", "aux", "width"],
) | {"not": {"required": ["ratio", "width_without_signal"]}}
_PARAMETER = extended(
    _PARAMETER_V1,
    sigma=described("Its width. With neither this nor 'constraint' the parameter is free.", POSITIVE),
    constraint=described("A constraint that is not Gaussian, as in hepsl.model.", _CONSTRAINT),
) | {"not": {"required": ["sigma", "constraint"]}}
_SAMPLE = extended(
    _SAMPLE_V1,
    yields=described("Before the exact modifiers, and at the expansion point of the impacts.", VECTOR),
    scale=described("Parameters of interest that multiply the sample.", TEXTS),
    formulas=described("Expressions in parameters of interest that multiply the sample.", TEXTS),
    impacts=extended(
        _IMPACTS_V1,
        bend=described("Carried over from a version 1 record. Not part of the likelihood.", _BEND),
    ),
    modifiers=described(
        "Those that are kept exact, as in hepsl.model. Impacts add to the sum that their factors multiply.",
        array(MODIFIER),
    ),
)
_CHANNEL = extended(_CHANNEL_V1, asimov=ASIMOV, samples=array(_SAMPLE)) | {"required": ["name", "samples"]}
_V2 = extended(_V1, parameters=array(_PARAMETER), channels=array(_CHANNEL, minItems=1), provenance=PROVENANCE)

_PARAMETER_V3 = extended(
    _PARAMETER,
    prefit=described("Its value before any fit, if no constraint gives that.", NUMBER),
    slopes=described(
        "Events per unit of it, about 'value', for each bin of each channel in turn. They add to the sample 'rest'.",
        VECTOR,
    ),
    bins=described("The bins that 'slopes' are for, counted from 0, if not all.", array({"type": "integer"})),
)
_SAMPLE_V3 = extended(
    _SAMPLE,
    normsys=described(
        "Variations that multiply, with the interpolation poly_exponential. The lists have an entry for each.",
        closed({"parameter": TEXTS, "down": VECTOR, "up": VECTOR}, ["parameter", "down", "up"]),
    ),
    histosys=described(
        "Variations that add, with the interpolation poly_linear. Each has a row, with a number for each bin.",
        closed({"parameter": TEXTS, "down": MATRIX, "up": MATRIX}, ["parameter", "down", "up"]),
    ),
)
_V3 = extended(
    _V2,
    parameters=array(_PARAMETER_V3),
    channels=array(extended(_CHANNEL, samples=array(_SAMPLE_V3)), minItems=1),
    linearises_signals=described(
        "Whether a purely linear record linearises the signal of a patch, if it is at most 20% uncertain. In a file of "
        "version 1 or 2 this is true unless its provenance has 'variations'.",
        BOOLEAN,
    ),
    patch_digests=described(
        "The SHA-256 of the patches that it was made with. If it linearises signals, it always does theirs. "
        "In a file of version 1 or 2 they are those of provenance.patches, if the provenance has 'exact'.",
        TEXTS,
    ),
) | {"required": [*_V2["required"], "linearises_signals"]}

SCHEMAS = [
    document("slls", version, "A simplified likelihood with linearised systematics (arXiv:2301.05676)", body)
    for version, body in enumerate([_V1, _V2, _V3], start=1)
]
