"""Tests by toys and by sampling a posterior. They need much of scipy, so an asymptotic test does not import them."""

from collections.abc import Callable, Sequence

from hepsl.converters.roles import channel_roles
from hepsl.diagnostics import Diagnostic, collecting, note
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.inference.sampling import comparison, discovery, frequentist, hybrid, importance, limits
from hepsl.inference.sampling.bayes import Bayes
from hepsl.inference.sampling.results import ClsScan, Comparison
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.inference.checks import Found, checked_sampled


def cls(model: Likelihood, mu: float, options: MethodOptions) -> ClsResult:
    if options.method == "bayes":
        return _sampled(lambda: _bayes_for_cls(model, options).cls(mu), model)
    return _sampled(lambda: limits.cls(_experiment(model, options), mu, options), model)


def cls_scan(model: Likelihood, mus: Sequence[float], options: MethodOptions) -> ClsScan:
    if options.method == "bayes":
        return _sampled(lambda: _bayes_for_cls(model, options).scan(mus), model)
    return _sampled(lambda: limits.scan(_experiment(model, options), mus), model)


def limit(model: Likelihood, cl: float, options: MethodOptions) -> LimitResult:
    if options.method == "bayes":
        return _sampled(lambda: _bayes(model, cl, options).limit(), model)
    return _sampled(lambda: limits.limit(_experiment(model, options), cl, options), model)


def significance(model: Likelihood, options: MethodOptions, mu: float) -> SignificanceResult:
    if options.method == "hybrid":
        return _sampled(
            lambda: hybrid.HybridToys(_with_control_regions(model), options).significance(mu), model
        )
    method = discovery.toy_significance if options.method == "toys" else importance.importance_significance
    return _sampled(lambda: method(discovery.Discovery(_counting(model)), options), model)


def compare(
    first: Likelihood, second: Likelihood, options: SamplingOptions, mu: float | None, names: tuple[str, str]
) -> Comparison:
    result = _sampled(
        lambda: comparison.compare((_counting(first), _counting(second)), names, mu, options), first
    )
    return checked_sampled(result, second)


def _sampled(work: Callable[[], Found], model: Likelihood) -> Found:
    """The result of a method with toys, with what preparing the model showed."""
    with collecting() as found:
        result = work()
    if failed := getattr(result, "failed_fits", 0):
        text = f"the fits of {failed:,} toys failed; they are left out, and the Monte Carlo error allows for them"
        found.append(Diagnostic.note("failed_toys", text))
    return checked_sampled(result.with_diagnostics(found), model)


def _counting(model: Likelihood) -> Likelihood:
    binned = model.binned()
    if binned is not model:
        note(
            "events_binned", f"the events are put into {len(binned.bins):,} bins, in the data and in the toys"
        )
    if binned.one_step:
        note(
            "one_step_ignored", "this method takes the likelihood itself, and not its profile after one step"
        )
    return binned


def _with_control_regions(model: Likelihood) -> Likelihood:
    """Free normalisations take their priors from control regions: the same ones that an SL would absorb."""
    model = _counting(model)
    free = ~model.parameters.fixed & ~model.parameters.constrained
    free[model.poi] = False
    if not (model.has_channels and free.any()):
        return model
    roles = channel_roles(model)
    return model.with_roles({name: "control" for name, one in roles.items() if one.role == "control"})


def _experiment(model: Likelihood, options: MethodOptions) -> limits.Experiment:
    if options.method == "hybrid":
        return hybrid.HybridToys(_with_control_regions(model), options)
    return frequentist.FrequentistToys(_counting(model), options)


def _bayes(model: Likelihood, cl: float, options: MethodOptions) -> Bayes:
    return Bayes(_with_control_regions(model), cl, options)


def _bayes_for_cls(model: Likelihood, options: MethodOptions) -> Bayes:
    note("bayes_for_cls", "with --method bayes, the posterior probability above μ takes the place of CLs")
    return _bayes(model, 0.95, options)
