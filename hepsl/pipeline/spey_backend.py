"""A spey plug-in: `spey.get_backend("hepsl")(record="sl.json")`. Only spey imports this module."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import NonlinearConstraint
from spey import BackendBase, ExpectationType
from spey.base.model_config import ModelConfig

from hepsl.converters.records.signals import Signal, with_signal
from hepsl.errors import InputError
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.job import Source
from hepsl.pipeline.load import load_model
from hepsl.version import __version__

_FLOOR = 1e-4
"""spey's minimiser steps where yields are negative, and needs a finite value there."""


class HepslBackend(BackendBase):
    """Any source that hepsl reads. Data are the counts, then the auxiliary data of constrained parameters."""

    name = "hepsl"
    version = __version__
    author = "The hepsl authors"
    spey_requires = ">=0.2.7,<0.3"
    arXiv: ClassVar[list[str]] = ["1809.05548", "2301.05676"]

    def __init__(self, record: Source, signal_yields: Sequence[float] | None = None, **options: Any) -> None:
        """`signal_yields` are in the order of the record's bins. `options` are those of `hepsl.load`."""
        model = load_model(record, options).binned()
        if signal_yields is not None:
            if len(signal_yields) != len(model.bins):
                raise InputError(f"{len(signal_yields)} signal yields are given for {len(model.bins)} bins")
            model = with_signal(model, Signal(model.bins, np.array(signal_yields, dtype=float)))
        self.model, self._poi = model, model.poi
        self._null = np.where(np.arange(len(model.parameters)) == self._poi, 0.0, model.parameters.init)
        expansion = model.expand(self._null)
        self._background, self._signal = expansion.yields, dense(expansion.jacobian)[:, self._poi]
        empty = model.observations.is_poisson & (model.observations.counts == 0)
        positive = NonlinearConstraint(
            lambda x: model.yields(x)[empty], 0, np.inf, lambda x: dense(model.expand(x).jacobian)[empty]
        )
        self.constraints = [positive] if empty.any() else []

    @property
    def is_alive(self) -> bool:
        return bool(self._signal.any())

    def config(self, allow_negative_signal: bool = True, poi_upper_bound: float = 10.0) -> ModelConfig:
        parameters, rising = self.model.parameters, (self._signal > 0) & self.model.observations.is_poisson
        emptied = (
            -np.min(self._background[rising] / self._signal[rising]) if rising.any() else -poi_upper_bound
        )
        least = min(max(float(emptied), float(parameters.lower[self._poi])), 0.0)
        bounds = [
            (p.init, p.init)
            if p.fixed
            else (p.lower if np.isfinite(p.lower) else None, p.upper if np.isfinite(p.upper) else None)
            for p in parameters.items
        ]
        bounds[self._poi] = (least if allow_negative_signal else 0.0, poi_upper_bound)
        return ModelConfig(self._poi, least, self._null.tolist(), bounds, list(parameters.names))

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
        objective = Objective(self._with(expected, data), _FLOOR)
        return lambda x: (
            -np.array(
                list(map(objective.local(np.asarray(x, dtype=float)).hessian_product(), np.eye(len(x))))
            )
        )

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

    def _with(self, expected: Any, data: Any) -> Likelihood:
        model = self.model
        if data is None:
            nominal = np.where(
                model.parameters.constrained & (model.kind in ("sl", "slls")), model.aux, self._null
            )
            return (
                model.asimov(np.clip(nominal, model.parameters.lower, model.parameters.upper))
                if expected == ExpectationType.apriori
                else model
            )
        values, aux = np.asarray(data, dtype=float), model.aux.copy()
        if len(values) > len(model.bins):
            aux[model.parameters.constrained] = values[len(model.bins) :]
        return model.with_data(values[: len(model.bins)], aux)
