"""A spey plug-in, whose fits are hepsl's own. Only spey imports this module.

spey.get_backend("hepsl")(record="sl.json", signal_yields=[...])
spey.get_backend("hepsl")(background_only_model=workspace, signal_patch=patch)
"""

import logging
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import exp, inf
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import NonlinearConstraint
from spey import BackendBase, ExpectationType
from spey.base.model_config import ModelConfig
from threadpoolctl import ThreadpoolController

import hepsl
from hepsl.errors import HepslWarning, InputError
from hepsl.inference.optimise.minimise import Box, ImpossibleData, Minimum
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.version import __version__

_FLOOR = 1e-4
"""spey's minimiser steps where yields are negative, and needs a finite value there."""
_IMPOSSIBLE = 1e10
"""−ln L where no yields can give the data. spey's root finders pass over an infinite one."""
_MOST_PROFILES = 8
_ONCE_THERE_IS_A_SIGNAL = ("signal_uncertainty", "luminosity", "inject", "strict", "allow")
_BLAS = ThreadpoolController()
Held = float | Mapping[int | str, float] | None


class HepslBackend(BackendBase):
    """Any source that hepsl reads. Data are the counts, then the auxiliary data of constrained parameters."""

    name = "hepsl"
    version = __version__
    author = "The hepsl authors"
    spey_requires = ">=0.2.7,<0.3"
    arXiv: ClassVar[list[str]] = ["1809.05548", "2301.05676"]

    def __init__(
        self,
        record: Any = None,
        signal_yields: Sequence[float] | Mapping[str, float] | None = None,
        *,
        background_only_model: Any = None,
        signal_patch: Sequence[Mapping[str, Any]] | None = None,
        **options: Any,
    ) -> None:
        """
        Args:
            record: Any source: a record, a full workspace, a card.
            signal_yields: In the order of the model's bins, or by bin. They replace the source's signal.
            background_only_model: Another name for `record`, as spey's pyhf backend has it.
            signal_patch: The operations of a JSON patch that adds the signal, as there.
            options: Those of `hepsl.load`.
        """
        source = background_only_model if record is None else record
        if source is None or (record is not None and background_only_model is not None):
            raise InputError("give the model once, as record= or as background_only_model=")
        if signal_patch is not None:
            options["patch"] = signal_patch
        model = (
            _load(source, **options)
            if signal_yields is None
            else _with_yields(source, signal_yields, options)
        )
        for found in model.diagnostics:
            logging.getLogger("Spey").log(logging.WARNING if found.is_warning else logging.DEBUG, str(found))
        self.model = model = model.binned()
        self._poi = model.poi
        self._null = np.where(np.arange(len(model.parameters)) == self._poi, 0.0, model.parameters.init)
        self._signal = dense(model.expand(self._null).jacobian[:, [self._poi]])[:, 0]
        self._profiles: dict[object, Profile] = {}
        empty = model.observations.is_poisson & (model.observations.counts == 0)
        positive = NonlinearConstraint(
            lambda x: model.yields(x)[empty], 0, np.inf, lambda x: dense(model.expand(x).jacobian)[empty]
        )
        self.constraints = [positive] if empty.any() else []

    @property
    def is_alive(self) -> bool:
        return bool(self._signal.any())

    def config(self, allow_negative_signal: bool = True, poi_upper_bound: float = 10.0) -> ModelConfig:
        parameters = self.model.parameters
        bounds = [
            (p.init, p.init)
            if p.fixed
            else (p.lower if np.isfinite(p.lower) else None, p.upper if np.isfinite(p.upper) else None)
            for p in parameters.items
        ]
        least = self._least if np.isfinite(self._least) else -poi_upper_bound
        bounds[self._poi] = (least if allow_negative_signal else 0.0, poi_upper_bound)
        return ModelConfig(self._poi, least, self._null.tolist(), bounds, list(parameters.names))

    def negative_loglikelihood(
        self, poi_test: Held = 1.0, expected: Any = ExpectationType.observed, data: Any = None, **given: Any
    ) -> Any:
        return self._held(self._profile(expected, data), poi_test, given, _wants_nll())

    def asimov_negative_loglikelihood(
        self,
        poi_test: Held = 1.0,
        expected: Any = ExpectationType.observed,
        test_statistics: str = "qtilde",
        **given: Any,
    ) -> Any:
        return self._held(self._asimov(expected, test_statistics), poi_test, given, _wants_nll())

    def minimize_negative_loglikelihood(
        self,
        expected: Any = ExpectationType.observed,
        allow_negative_signal: bool = True,
        data: Any = None,
        **given: Any,
    ) -> Any:
        return self._free(self._profile(expected, data), allow_negative_signal, given, _wants_nll())

    def minimize_asimov_negative_loglikelihood(
        self, expected: Any = ExpectationType.observed, test_statistics: str = "qtilde", **given: Any
    ) -> Any:
        profile = self._asimov(expected, test_statistics)
        return self._free(profile, test_statistics in ("q", "qmu"), given, _wants_nll())

    def get_logpdf_func(
        self, expected: Any = ExpectationType.observed, data: Any = None
    ) -> Callable[[Array], float]:
        nll = self.get_objective_function(expected, data, do_grad=False)
        return lambda x: -nll(x)

    def get_objective_function(
        self, expected: Any = ExpectationType.observed, data: Any = None, do_grad: bool = True
    ) -> Callable[[Array], Any]:
        model = self._with(expected, data)
        objective, constant = Objective(model, _FLOOR), model.constant()

        def nll(x: Array) -> Any:
            with np.errstate(all="ignore"):
                local = objective.local(np.asarray(x, dtype=float))
            return (local.value + constant, local.gradient) if do_grad else local.value + constant

        return nll

    def get_hessian_logpdf_func(
        self, expected: Any = ExpectationType.observed, data: Any = None
    ) -> Callable[[Array], Array]:
        objective, fixed = Objective(self._with(expected, data), _FLOOR), self.model.parameters.fixed

        def hessian(x: Array) -> Array:
            product, units = objective.local(np.asarray(x, dtype=float)).hessian_product(), np.eye(len(x))
            # spey inverts the whole of it, so fixed parameters must not mix with the others.
            return -np.where(fixed | fixed[:, None], units, [product(unit) for unit in units])

        return hessian

    def expected_data(self, pars: Sequence[float], **_: Any) -> list[float]:
        asimov = self.model.asimov(np.asarray(pars, dtype=float))
        return [*asimov.observations.counts, *asimov.aux[self.model.parameters.constrained]]

    def get_sampler(self, pars: Sequence[float]) -> Callable[..., Array]:
        model, x = self.model, np.asarray(pars, dtype=float)

        def sample(size: int, **_: Any) -> Array:
            # spey's users seed numpy's global generator.
            rng = np.random.default_rng(np.random.randint(2**31))
            counts = model.observations.draw(np.repeat(model.yields(x)[:, None], size, axis=1), rng)
            return np.vstack(
                [counts, model.parameters.draw_aux(x, rng, size)[model.parameters.constrained]]
            ).T

        return sample

    def _held(self, profile: Profile, held: Held, given: Mapping[str, Any], as_nll: bool) -> Any:
        try:
            fit = self._fit(profile, held, (-inf, inf), given.get("par_bounds"))
        except ImpossibleData:
            fit = Minimum(np.full(len(self._null), np.nan), _IMPOSSIBLE, False, 0)
        value = _reported(fit, profile, as_nll)
        return (value, fit.x.copy()) if given.get("return_parameters") else value

    def _free(self, profile: Profile, negative: bool, given: Mapping[str, Any], as_nll: bool) -> Any:
        reach = (self._least if negative else 0.0, inf)
        fit = self._fit(profile, given.get("fixed_poi_value"), reach, given.get("par_bounds"))
        wanted = given.get("poi_indices")
        best = (
            {key: float(fit.x[self._position(key)]) for key in wanted} if wanted else float(fit.x[self._poi])
        )
        return best, _reported(fit, profile, as_nll)

    def _fit(self, profile: Profile, held: Held, reach: tuple[float, float], bounds: Any) -> Minimum:
        with _BLAS.limit(limits=1):
            if bounds is None and not isinstance(held, Mapping):
                return profile.best(*reach) if held is None else profile.at(held)
            values = held if isinstance(held, Mapping) else {} if held is None else {self._poi: held}
            box, start = Box.of(self.model).ranged(self._poi, *reach), self._null.copy()
            for at, (lower, upper) in enumerate(() if bounds is None else bounds):
                lower = max(-inf if lower is None else lower, reach[0] if at == self._poi else -inf)
                box.lower[at], box.upper[at] = lower, inf if upper is None else upper
            positions = list(map(self._position, values))
            start[positions] = list(values.values())
            return deepest_minimum(profile.model, start, box.holding(*positions), "the fit")

    def _position(self, key: int | str) -> int:
        return self.model.parameters.index(key) if isinstance(key, str) else int(key)

    def _profile(self, expected: Any, data: Any) -> Profile:
        key = expected == ExpectationType.apriori if data is None else np.asarray(data, dtype=float).tobytes()
        return self._kept(key, lambda: Profile(self._with(expected, data), self._null))

    def _asimov(self, expected: Any, statistic: str) -> Profile:
        profile, mu = self._profile(expected, None), 1.0 if statistic == "q0" else 0.0
        return self._kept(
            (expected == ExpectationType.apriori, mu), lambda: profile.on_asimov(profile.at(mu).x)
        )

    def _kept(self, key: object, make: Callable[[], Profile]) -> Profile:
        """The last few profiles keep their fits."""
        self._profiles[key] = self._profiles.pop(key) if key in self._profiles else make()
        if len(self._profiles) > _MOST_PROFILES:
            del self._profiles[next(iter(self._profiles))]
        return self._profiles[key]

    def _with(self, expected: Any, data: Any) -> Likelihood:
        model = self.model
        if data is None:
            return self._before_fit if expected == ExpectationType.apriori else model
        values, aux = np.asarray(data, dtype=float), model.aux.copy()
        if len(values) > len(model.bins):
            aux[model.parameters.constrained] = values[len(model.bins) :]
        return model.with_data(values[: len(model.bins)], aux)

    @cached_property
    def _before_fit(self) -> Likelihood:
        """With the background that is expected before any fit as data."""
        blinded = _load(self.model, blind="*").binned()
        return self.model.with_data(blinded.observations.counts, blinded.aux)

    @cached_property
    def _least(self) -> float:
        """As in spey's own backends, the μ that empties a bin of that background."""
        observations = self._before_fit.observations
        rising = (self._signal > 0) & observations.is_poisson
        return -float(np.min(observations.counts[rising] / self._signal[rising], initial=inf))


def _load(source: Any, **options: Any) -> Likelihood:
    """`hepsl.load` without Python's warnings, since spey's users read its log."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HepslWarning)
        return hepsl.load(source, **options)


def _with_yields(source: Any, yields: Any, options: dict[str, Any]) -> Likelihood:
    """The yields are for the bins that the options leave, so the model is loaded first."""
    later = {name: options.pop(name) for name in _ONCE_THERE_IS_A_SIGNAL if name in options}
    return _load(_load(source, **options), signal=yields, **later)


def _wants_nll() -> bool:
    """spey does not pass `return_nll` on to a backend that does its own fits, and returns its answer as it is."""
    return bool(sys._getframe(2).f_locals.get("return_nll", True))


def _reported(fit: Minimum, profile: Profile, as_nll: bool) -> float:
    nll = fit.nll + profile.model.constant()
    return nll if as_nll else exp(-nll)
