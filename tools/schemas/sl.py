"""hepsl.sl. Each version extends the one before."""

from tools.schemas.parts import (
    BOOLEAN,
    MATRIX,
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

_NUISANCES = "Unit Gaussians kept apart (Eq. 4.1), with their shifts in events for +1 sigma. Background shifts are part of m2."
_NUISANCE_V1 = closed({"name": TEXT, "background": VECTOR, "signal": VECTOR}, ["name"])
_CONTROL_V1 = closed({"bins": TEXTS, "transfer": MATRIX}, ["bins", "transfer"])
_V1 = closed(
    {
        "bins": described("Bin names, all different.", array(TEXT, minItems=1)),
        "observed": described("Observed counts. Without them, m1 stands in.", VECTOR),
        "signal": described(
            "Signal yields at mu = 1, net of what signal in absorbed control regions takes from the background.",
            VECTOR,
        ),
        "m1": described("Mean background.", VECTOR),
        "m2": described("Total covariance of the background.", MATRIX),
        "m3": described("Total third central moments, on the diagonal.", VECTOR),
        "effective": described(
            "True if the moments are those implied by coefficients matched to a profile likelihood.", BOOLEAN
        ),
        "partitions": described(
            "Shares of m2 and m3 that are combined on their own (Eq. 4.2). What is left is one more group.",
            array(closed({"name": TEXT, "m2": MATRIX, "m3": VECTOR}, ["name", "m2"])),
        ),
        "nuisances": described(_NUISANCES, array(_NUISANCE_V1)),
        "statistical_covariance": described(
            "If present, 'observed' holds Gaussian measurements with this covariance.", MATRIX
        ),
        "control": described(
            "For new signals: effective signal = signal + transfer x signal in the control bins.", _CONTROL_V1
        ),
        "provenance": PROVENANCE_V1,
    },
    ["bins", "m1", "m2"],
)

_NUISANCE = extended(
    _NUISANCE_V1,
    asymmetry=described("The signal's shifts for +-1 sigma are asymmetry +- signal.", VECTOR),
    control=described("The signal's shifts in the control bins.", VECTOR),
    interpolation=described(
        "How the signal follows the nuisance eta, with S its shift. histosys adds and normsys multiplies, as in pyhf. "
        "scale multiplies by 1 + S eta / signal, and shapesys by (1 + S eta / (3 signal))^3, which is nearly a factor "
        "with a Poisson constraint. The default, exponential, multiplies by exp(S eta / signal), or adds S eta in a "
        "bin whose shift is twice the signal or more.",
        enum(["exponential", "normsys", "histosys", "scale", "shapesys"]),
    ),
    width=described(
        "Of a parameter in 'response': its constraint's width with this signal, over that without.", POSITIVE
    ),
)
_CONTROL = extended(
    _CONTROL_V1,
    signal=described("The record's own signal in the control bins.", VECTOR),
    expected=described("Their fitted background.", VECTOR),
    precision=described(
        "By themselves they add pull x s + s x precision x s / 2 to -ln L, for a signal s in them.", MATRIX
    ),
    pull=VECTOR,
)
_RESPONSE = closed(
    {
        "parameters": described("Their names.", TEXTS),
        "centre": described("Their values where the background's unit normals are 0.", VECTOR),
        "covariance": described("For each, its covariance with b x theta in each bin.", MATRIX),
        "control": described("G, such that their own covariance is 1 - G x G transposed.", MATRIX),
        "free": described("The background's other parameters, which no signal can share.", TEXTS),
    },
    ["parameters", "centre", "covariance"],
)
_V2 = extended(
    _V1,
    asimov=ASIMOV,
    signal=described("Signal yields at mu = 1.", VECTOR),
    nuisances=described(_NUISANCES, array(_NUISANCE)),
    control=described("A signal counts as its yields + transfer x its yields in the control bins.", _CONTROL),
    symmetric=described(
        "Moments that were fitted for programs that take no m3.",
        closed({"m1": VECTOR, "m2": MATRIX}, ["m1", "m2"]),
    ),
    response=described(
        "How the full model's parameters, each in units of its constraint, go with the background. "
        "A nuisance of the same name is that parameter.",
        _RESPONSE,
    ),
    provenance=PROVENANCE,
)

SCHEMAS = [
    document("sl", version, "A simplified likelihood in moments (arXiv:1809.05548)", body)
    for version, body in enumerate([_V1, _V2], start=1)
]
