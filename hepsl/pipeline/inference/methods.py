"""CLs, limits, significances and comparisons of hypotheses, by any method."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import TYPE_CHECKING, Any, TypeVar

from hepsl import caps
from hepsl.errors import InputError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.expected import with_expected_significance
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.inference.results import ClsResult, LimitResult, Result, SignificanceResult
from hepsl.inference.sampling.results import ClsScan, Comparison
from hepsl.messages import collecting_notes, note, warn
from hepsl.models.likelihood import Likelihood
from hepsl.parallel import one_blas_thread
from hepsl.pipeline.inference.checks import checked
from hepsl.progress import track

if TYPE_CHECKING:
    from hepsl.inference.sampling.bayesian.limit import Bayes
    from hepsl.inference.sampling.limits import Experiment

Found = TypeVar("Found", bound=Result)

_FOR_LIMITS = ("asymptotic", "toys", "hybrid", "bayes")
_FOR_SIGNIFICANCES = ("asymptotic", "toys", "hybrid", "importance")
_TAKEN_BY = {
    "precision": ("importance",),
    "expected": ("toys", "hybrid"),
    **dict.fromkeys(["toys", "seed", "workers", "scheduler"], ("toys", "hybrid", "bayes", "importance")),
}


def cls(model: Likelihood, mu: float, options: MethodOptions) -> ClsResult:
    _check(options, _FOR_LIMITS, "CLs")
    if options.method == "asymptotic":
        asymptotics = Asymptotics(model)
        return checked(asymptotics.cls(mu), asymptotics, [mu], "CLs value")
    from hepsl.inference.sampling import limits

    _require_testable([mu])
    if options.method == "bayes":
        return checked(_sampled(lambda: _bayes_for_cls(model, options).cls(mu)), model)
    return checked(_sampled(lambda: limits.cls(_experiment(model, options), mu, options)), model)


def cls_scan(model: Likelihood, mus: Sequence[float], options: MethodOptions) -> ClsScan:
    _check(options, _FOR_LIMITS, "CLs")
    values = [float(mu) for mu in mus]
    _require_testable(values)
    if options.method == "asymptotic":
        asymptotics = Asymptotics(model)
        found = {mu: asymptotics.cls(mu) for mu in track(sorted(set(values)), "Scanning")}
        observed, expected = zip(*((found[mu].observed, found[mu].expected) for mu in values), strict=True)
        scan = ClsScan(tuple(values), observed, expected, options.method)
        return checked(scan, asymptotics, values, "CLs value")
    from hepsl.inference.sampling import limits

    if options.method == "bayes":
        return checked(_sampled(lambda: _bayes_for_cls(model, options).scan(values)), model)
    return checked(_sampled(lambda: limits.scan(_experiment(model, options), values)), model)


def limit(model: Likelihood, cl: float, options: MethodOptions) -> LimitResult:
    _check(options, _FOR_LIMITS, "a limit")
    if options.method == "asymptotic":
        asymptotics = Asymptotics(model)
        result = asymptotics.limit(cl)
        return checked(result, asymptotics, [result.observed], "limit", result.expected[2])
    from hepsl.inference.sampling import limits

    if options.method == "bayes":
        return checked(_sampled(lambda: _bayes(model, cl, options).limit()), model)
    return checked(_sampled(lambda: limits.limit(_experiment(model, options), cl, options)), model)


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
    if options.method == "asymptotic":
        asymptotics = Asymptotics(model)
        result = with_expected_significance(asymptotics.significance(), asymptotics.observed)
        return checked(result, asymptotics, [], "significance")
    from hepsl.inference.sampling import discovery, hybrid, importance

    if options.method == "hybrid":
        return checked(
            _sampled(
                lambda: hybrid.HybridToys(_with_control_regions(model), options).significance(mu or 1.0)
            ),
            model,
        )
    method = discovery.toy_significance if options.method == "toys" else importance.importance_significance
    return checked(_sampled(lambda: method(discovery.Discovery(_counting(model)), options)), model)


def compare(
    first: Likelihood,
    second: Likelihood,
    options: SamplingOptions,
    mu: float | None = None,
    names: tuple[str, str] = ("first", "second"),
) -> Comparison:
    """Tests whichever of two signal hypotheses fits worse. Their strengths are fitted, or held at `mu`."""
    from hepsl.inference.sampling import comparison

    _require_testable([mu or 0.0])
    result = _sampled(lambda: comparison.compare((_counting(first), _counting(second)), names, mu, options))
    return checked(checked(result, first), second)


def rival_options(reading: Mapping[str, Any], patch: Any, signal: Any) -> dict[str, Any]:
    """How one source is read for a second hypothesis. Its patch stays only if the first one's signal replaces that too."""
    if patch is None and reading.get("signal") is not None:
        patch = reading.get("patch")
    return {**reading, "patch": patch, "signal": signal}


def _sampled(work: Callable[[], Found]) -> Found:
    with collecting_notes() as notes, one_blas_thread():
        result = work()
        failed = getattr(result, "failed_fits", 0)
        if failed:
            note(
                f"the fits of {failed:,} toys failed; they are left out, and the Monte Carlo error allows for them"
            )
    return replace(result, diagnostics=tuple(notes))


def _counting(model: Likelihood) -> Likelihood:
    binned = model.binned()
    if binned is not model:
        note(f"the events are put into {len(binned.bins):,} bins, in the data and in the toys")
    if binned.one_step:
        note("this method takes the likelihood itself, and not its profile after one step")
    return binned


def _with_control_regions(model: Likelihood) -> Likelihood:
    """Free normalisations take their priors from control regions: the same ones that an SL would absorb."""
    from hepsl.converters.roles import channel_roles

    model = _counting(model)
    free = ~model.parameters.fixed & ~model.parameters.constrained
    free[model.poi] = False
    if not (model.has_channels and free.any()):
        return model
    roles, stated = channel_roles(model), copy.copy(model.as_binned())
    channels = [
        replace(c, role="control") if roles[c.name].role == "control" else c for c in stated.spec.channels
    ]
    stated.spec = replace(stated.spec, channels=tuple(channels))
    return stated


def _experiment(model: Likelihood, options: MethodOptions) -> "Experiment":
    from hepsl.inference.sampling import frequentist, hybrid

    if options.method == "hybrid":
        return hybrid.HybridToys(_with_control_regions(model), options)
    return frequentist.FrequentistToys(_counting(model), options)


def _bayes(model: Likelihood, cl: float, options: MethodOptions) -> "Bayes":
    from hepsl.inference.sampling.bayesian.limit import Bayes

    return Bayes(_with_control_regions(model), cl, options)


def _bayes_for_cls(model: Likelihood, options: MethodOptions) -> "Bayes":
    note("with --method bayes, the posterior probability above μ takes the place of CLs")
    return _bayes(model, 0.95, options)


def _check(options: MethodOptions, methods: Sequence[str], what: str) -> None:
    if options.method not in methods:
        raise InputError(f"--method {options.method} does not give {what}; choose from {', '.join(methods)}")
    for name in options.changed():
        if name == "toys" and options.method == "asymptotic":
            warn("--toys has no effect without --method toys or hybrid: this result is asymptotic")
        elif options.method not in _TAKEN_BY.get(name, [options.method]):
            note(f"--{name} has no effect with --method {options.method}")


def _require_testable(mus: Sequence[float]) -> None:
    caps.require_at_most(len(mus), caps.SCAN_POINTS, "the number of scan points")
    if not mus:
        raise InputError("a scan needs at least one value of μ")
    for mu in mus:
        if not (isfinite(mu) and mu >= 0):
            raise InputError(f"the signal strength to test must be 0 or more, not {mu:g}")
