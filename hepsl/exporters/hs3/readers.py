"""Which programs can load an HS3 file. ROOT 6.40 and hepsl load all that is written, and pyhs3 0.4.2 a part."""

import math
from collections.abc import Iterator

from hepsl.diagnostics import Diagnostic
from hepsl.exporters.hs3.objects import Json

_OF_PYHS3 = {"histfactory_dist", "product_dist", "gaussian_dist", "poisson_dist", "lognormal_dist"}
"""The distributions with which it gives the likelihood that ROOT gives."""


def check_readers(document: Json) -> Iterator[Diagnostic]:
    distributions = document["distributions"]
    modifiers = [one for pdf in distributions for s in pdf.get("samples", ()) for one in s["modifiers"]]
    needs = []
    if any(one["type"] == "custom" for one in modifiers):
        needs.append("`custom` modifiers")
    if any(one.get("constraint", "Gauss") != "Gauss" for one in modifiers):
        needs.append("variations whose constraint is no unit Gaussian")
    if needs:
        yield Diagnostic.note(
            "hs3_readers",
            f"the file has {' and '.join(needs)}: ROOT 6.40 and hepsl load it, and pyhs3 0.4 refuses it",
        )
    elif others := sorted({pdf["type"] for pdf in distributions} - _OF_PYHS3):
        yield Diagnostic.note(
            "hs3_readers",
            f"the file has {', '.join(others)}: ROOT 6.40 and hepsl load it, and pyhs3 0.4 may refuse it, or "
            "give other values",
        )
    elif any(map(_has_kink, modifiers)):
        yield Diagnostic.warning(
            "hs3_interpolation",
            "the file has a piecewise exponential normsys, as ROOT 6.40 and hepsl read it; pyhs3 0.4 takes it for "
            "a smooth one without a word, and differs within ±1σ",
        )


def _has_kink(modifier: Json) -> bool:
    """With reciprocal ends it is one exponential, which the smooth form follows closely."""
    ends = modifier.get("data", {})
    return modifier.get("interpolation") == 1 and not math.isclose(ends["lo"] * ends["hi"], 1)
