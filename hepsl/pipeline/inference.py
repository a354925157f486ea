"""CLs, limits and significances by any method."""

from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.options import MethodOptions
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.models.likelihood import Likelihood


def cls(model: Likelihood, mu: float, options: MethodOptions) -> ClsResult:
    return Asymptotics(model).cls(mu)


def limit(model: Likelihood, cl: float, options: MethodOptions) -> LimitResult:
    return Asymptotics(model).limit(cl)


def significance(model: Likelihood, options: MethodOptions) -> SignificanceResult:
    return Asymptotics(model).significance()
