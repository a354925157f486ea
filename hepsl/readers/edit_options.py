"""Options that change a model once it is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hepsl.formats.inline import InlineDocument, InlineSignal, SignalSyntax
from hepsl.option_values import Assignment, Bounds, Factor, Interval, Named, Number, Plain, Ratio, Syntax
from hepsl.options import Options, option

_RULES = ("constant", "sqrt")


@dataclass(frozen=True)
class EditOptions(Options):
    SUBJECT = "Blinding, projections and parameters"

    blind: tuple[str, ...] = option(
        (),
        "Use the expected background as data: everywhere, or in these channels after a fit to the others.",
        metavar="[GLOB]",
        bare="*",
    )
    inject: tuple[Assignment[float], ...] = option(
        (),
        "Blind the data, and put a signal of this strength into them.",
        syntax=Named("[POI=]MU", Number(), optional="name"),
    )
    real_zeros: bool = option(False, "Data that are all zero under a large expectation are real.")
    fix: tuple[Assignment[float | None], ...] = option(
        (),
        "Hold parameters at their start, or at a value. Globs and groups work.",
        syntax=Named("NAME[=VALUE]", Number(), optional="value", listed=True),
    )
    bound: tuple[Assignment[Bounds], ...] = option(
        (),
        "Give parameters other bounds. Globs and groups work.",
        syntax=Named("NAME=LOW:HIGH", Interval(), listed=True),
    )
    luminosity: Ratio | None = option(
        None, "Project to another luminosity, with the expectation as data.", syntax=Factor()
    )
    statistical_errors: str = option(
        "sqrt", "In a projection, relative errors from simulation and sidebands stay or fall.", choices=_RULES
    )
    systematic_errors: str = option(
        "constant", "In a projection, the other relative errors stay or fall.", choices=_RULES
    )


class PredictionSyntax(Syntax):
    """A path, or an `InlineDocument`."""

    annotation, spelling = "FilePath | Mapping[Any, Any]", "FILE"
    in_python = "Or the dict of such a file; or arrays by term, like `{'SM': ..., 'c': ..., 'c^2': ...}`."

    def parse(self, given: Any, flag: str) -> str | InlineDocument:
        if not hasattr(given, "items"):
            return given if isinstance(given, InlineDocument) else Plain(Path).parse(given, flag)
        named = {
            "*".join(map(str, key)) or "SM" if isinstance(key, tuple) else key: one
            for key, one in given.items()
        }
        # A data frame has its labels in its index.
        index = list(getattr(given, "index", ()))
        labels = {"bin": index} if index and all(isinstance(label, str) for label in index) else {}
        return InlineDocument.of(labels | named, "the given prediction")


@dataclass(frozen=True)
class PredictionOptions(Options):
    SUBJECT = "Predictions for a measurement"

    prediction: tuple[str | InlineDocument, ...] = option(
        (),
        "The measured values as polynomials: EFT2Obs, POPxf, or a CSV with a column for each term. "
        "Coefficients named by --poi float, and the others are 0.",
        syntax=PredictionSyntax(),
        path=True,
    )
    linear: bool = option(False, "Drop the prediction's terms beyond the first order.")
    prediction_scale: str = option(
        "auto",
        "Whether a prediction is a ratio to the Standard Model, once divided by its constant, or in the data's units.",
        choices=["auto", "relative", "absolute"],
    )
    prediction_bin: tuple[Assignment[str], ...] = option(
        (),
        "The measured value that a prediction's label stands for.",
        syntax=Named("LABEL=NAME", at_first=True),
    )


@dataclass(frozen=True)
class SignalOptions(PredictionOptions):
    SUBJECT = "The model and its signal"

    signal: str | InlineSignal | None = option(
        None, "Yields that replace the signal.", syntax=SignalSyntax(), path=True
    )
    signal_uncertainty: float | None = option(
        None, "A relative uncertainty of the whole signal, like 0.1.", type=float, least=0
    )
    poi: str | None = option(
        None,
        "The parameter of interest that scans and limits are about, and any others after commas.",
        metavar="NAME[,NAME…]",
    )
    poi_range: tuple[Assignment[Bounds], ...] = option(
        (),
        "Its bounds, or those of another by name.",
        syntax=Named("[NAME=]LOW:HIGH", Interval(), optional="name"),
    )
    term: tuple[Assignment[str], ...] = option(
        (),
        "Add yields times an expression in parameters of interest.",
        syntax=Named("EXPRESSION=TABLE[:COLUMN]", at_first=True),
        path=True,
    )
    reparametrise: tuple[Assignment[str], ...] = option(
        (),
        "Replace a parameter of interest by an expression in new ones.",
        syntax=Named("POI=EXPRESSION", at_first=True),
    )
    channel: tuple[str, ...] = option(
        (), "Use only these channels (of an SL: bins). Globs work.", metavar="NAME"
    )
    control_region: tuple[str, ...] = option(
        (), "Channels that are control regions. Globs work.", metavar="NAME"
    )
    signal_region: tuple[str, ...] = option(
        (), "Channels that are signal regions. Globs work.", metavar="NAME"
    )
    drop_group: tuple[str, ...] = option((), "Leave out a partition or nuisance of an SL.", metavar="NAME")
    scale_group: tuple[Assignment[float], ...] = option(
        (), "Rescale the errors of a partition or nuisance.", syntax=Named("NAME=FACTOR", Number())
    )
