"""CLs, limits, significances and comparisons of hypotheses, by any method."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from math import isfinite
from types import ModuleType
from typing import Any

from hepsl import caps
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError
from hepsl.inference.allowed_ranges import with_allowed_ranges
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.expected import with_expected_significance
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.inference.sampling.results import ClsScan, Comparison
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.inference.checks import checked_asymptotic
from hepsl.progress import track

_FOR_LIMITS = ("asymptotic", "toys", "hybrid", "bayes")
_FOR_SIGNIFICANCES = ("asymptotic", "toys", "hybrid", "importance")
_TAKEN_BY = {
    "precision": ("importance",),
    "expected": ("toys", "hybrid"),
    **dict.fromkeys(["toys", "seed", "workers", "scheduler"], ("toys", "hybrid", "bayes", "importance")),
}


def cls(model: Likelihood, mu: float, options: MethodOptions) -> ClsResult:
    _check(options, _FOR_LIMITS, "CLs")
    if options.method != "asymptotic":
        _require_testable([mu])
        return _sampled().cls(model, mu, options)
    asymptotics = Asymptotics(model)
    return checked_asymptotic(asymptotics.cls(mu), asymptotics, [mu], "CLs value")


def cls_scan(model: Likelihood, mus: Sequence[float], options: MethodOptions) -> ClsScan:
    _check(options, _FOR_LIMITS, "CLs")
    values = [float(mu) for mu in mus]
    _require_testable(values)
    if options.method != "asymptotic":
        return _sampled().cls_scan(model, values, options)
    asymptotics = Asymptotics(model)
    found = {mu: asymptotics.cls(mu) for mu in track(sorted(set(values)), "Scanning")}
    observed, expected = zip(*((found[mu].observed, found[mu].expected) for mu in values), strict=True)
    scan = ClsScan(tuple(values), observed, expected, options.method)
    return checked_asymptotic(scan, asymptotics, values, "CLs value")


def limit(model: Likelihood, cl: float, options: MethodOptions) -> LimitResult:
    _check(options, _FOR_LIMITS, "a limit")
    if options.method != "asymptotic":
        return _sampled().limit(model, cl, options)
    asymptotics = Asymptotics(model)
    result = with_allowed_ranges(asymptotics.limit(cl), asymptotics)
    return checked_asymptotic(result, asymptotics, [result.observed], "limit", result.expected[2])


def significance(model: Likelihood, options: MethodOptions, mu: float | None = None) -> SignificanceResult:
    """`mu` is the signal strength that the hybrid method tests for and expects, by default 1."""
    _check(options, _FOR_SIGNIFICANCES, "a significance")
    if mu is not None and options.method != "hybrid":
        raise InputError(
            "--mu belongs to --method hybrid; the other methods fit the signal strength, "
            "and --inject MU gives what a signal is expected to show"
        )
    if mu is not None and not (isfinite(mu) and mu > 0):
        raise InputError(f"the signal strength to look for must be above 0, not {mu:g}")
    if options.method != "asymptotic":
        return _sampled().significance(model, options, mu or 1.0)
    asymptotics = Asymptotics(model)
    result = with_expected_significance(asymptotics.significance(), asymptotics.observed)
    return checked_asymptotic(result, asymptotics, [], "significance")


def compare(
    first: Likelihood,
    second: Likelihood,
    options: SamplingOptions,
    mu: float | None = None,
    names: tuple[str, str] = ("first", "second"),
) -> Comparison:
    """Tests whichever of two signal hypotheses fits worse. Their strengths are fitted, or held at `mu`."""
    _require_testable([mu or 0.0])
    return _sampled().compare(first, second, options, mu, names)


def rival_options(reading: Mapping[str, Any], patch: Any, signal: Any) -> dict[str, Any]:
    """How one source is read for a second hypothesis. Its patch stays only if the first one's signal replaces that too."""
    if patch is None and reading.get("signal") is not None:
        patch = reading.get("patch")
    return {**reading, "patch": patch, "signal": signal}


def _sampled() -> ModuleType:
    return import_module("hepsl.pipeline.inference.sampled")


def _check(options: MethodOptions, methods: Sequence[str], what: str) -> None:
    if options.method not in methods:
        raise InputError(f"--method {options.method} does not give {what}; choose from {', '.join(methods)}")
    for name in options.changed():
        if name == "toys" and options.method == "asymptotic":
            warn(
                "toys_ignored",
                "--toys has no effect without --method toys or hybrid: this result is asymptotic",
            )
        elif options.method not in _TAKEN_BY.get(name, [options.method]):
            note("idle_option", f"--{name} has no effect with --method {options.method}")


def _require_testable(mus: Sequence[float]) -> None:
    caps.require_at_most(len(mus), caps.SCAN_POINTS, "the number of scan points")
    if not mus:
        raise InputError("a scan needs at least one value of μ")
    for mu in mus:
        if not (isfinite(mu) and mu >= 0):
            raise InputError(f"the signal strength to test must be 0 or more, not {mu:g}")
