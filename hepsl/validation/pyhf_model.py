"""The full model in pyhf, which evaluates our points again or does the fits itself."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hepsl.errors import NumericalError
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_MOST_DENSE_ENTRIES = 30_000_000
"""Of modifiers × samples × bins, which pyhf holds many times over."""


class PyhfModel:
    """A workspace in pyhf, addressed with our parameter order and our data."""

    def __init__(
        self,
        workspace: dict[str, Any],
        measurement: dict[str, Any],
        model: Likelihood,
        rows: dict[str, Array],
    ) -> None:
        import pyhf

        logging.getLogger("pyhf").setLevel(logging.CRITICAL)
        self._pyhf, self.program = pyhf, f"pyhf {pyhf.__version__}"
        spec = {
            "channels": workspace["channels"],
            "parameters": _completed(measurement["config"]["parameters"], model),
        }
        self.pdf = pyhf.Model(spec, poi_name=None, validate=False)
        config, parameters = self.pdf.config, model.parameters

        def positions(name: str) -> list[int]:
            paramset = config.param_set(name)
            names = [name] if paramset.is_scalar else [f"{name}[{at}]" for at in range(paramset.n_parameters)]
            return [parameters.index(one) for one in names]

        self.order = np.array([at for name in config.par_order for at in positions(name)], dtype=int)
        self._aux_order = np.array([at for name in config.auxdata_order for at in positions(name)], dtype=int)
        self._bin_order = np.concatenate([rows[name] for name in config.channels])
        self._own_data = [
            count for name in config.channels for count in _observation(workspace, name)
        ] + list(config.auxdata)
        self._observed = model

    def data(self, model: Likelihood) -> list[float]:
        """The observed data are pyhf's own reading of the workspace; others, such as Asimov sets, are ours."""
        if model is self._observed:
            return self._own_data
        return [*model.observations.counts[self._bin_order], *model.aux[self._aux_order]]

    def twice_nll(self, model: Likelihood, x: Array) -> float:
        with np.errstate(all="ignore"):
            return -2 * float(self.pdf.logpdf(x[self.order], self.data(model))[0])

    def cls(self, mu: float, minima: Sequence[Array]) -> tuple[float, float] | None:
        """The observed and the median CLs from pyhf's own calculator, Asimov set included. Each of its fits takes
        the best of `minima` in place of a search. None if pyhf cannot address the parameter of interest."""
        pyhf, model = self._pyhf, self._observed
        name = model.parameters.names[model.poi]
        if name not in self.pdf.config.parameters:
            return None
        self.pdf.config.set_poi(name)
        points = [x[self.order] for x in minima]
        bounds = np.c_[np.min(points, axis=0) - 1, np.max(points, axis=0) + 1]
        bounds[self.pdf.config.poi_index, 0] = 0
        backend, optimizer = pyhf.get_backend()
        pyhf.set_backend(backend, _BestOf(points, self.pdf.config.poi_index))
        try:
            with np.errstate(all="ignore"):
                found = pyhf.infer.hypotest(
                    mu,
                    self._own_data,
                    self.pdf,
                    points[0].tolist(),
                    bounds.tolist(),
                    [False] * len(self.order),
                    return_expected=True,
                )
        finally:
            pyhf.set_backend(backend, optimizer)
        return float(found[0]), float(found[1])

    def rounding(self, model: Likelihood) -> float:
        """pyhf adds n·ln(mean) and ln n! apart, and so loses digits when counts are huge."""
        data = np.abs(self.data(model))
        return 1e-6 + 2e-15 * float(np.sum(data * np.log1p(data)))

    def fit(self, model: Likelihood, start: Array, box: Box, what: str) -> Minimum:
        pyhf, start = self._pyhf, box.inside(start)
        lower, upper = (
            np.where(box.free, bound, start + margin) for bound, margin in ((box.lower, -1), (box.upper, 1))
        )
        bounds = [
            (low if np.isfinite(low) else -1e12, high if np.isfinite(high) else 1e12)
            for low, high in zip(lower[self.order], upper[self.order], strict=True)
        ]
        fixed = (~box.free[self.order]).tolist()
        x = start.copy()
        if box.free.any():
            for tolerance in (1e-9, 1e-7, 1e-5):
                with suppress(pyhf.exceptions.FailedMinimization), np.errstate(all="ignore"):
                    found = pyhf.infer.mle.fit(
                        self.data(model),
                        self.pdf,
                        start[self.order].tolist(),
                        bounds,
                        fixed,
                        tolerance=tolerance,
                    )
                    x[self.order] = np.where(fixed, start[self.order], np.asarray(found))
                    break
            else:
                raise NumericalError(f"pyhf failed in {what}; leave out --engine pyhf to use hepsl's own fit")
        return Minimum(x, self.twice_nll(model, x) / 2 - model.constant(), True, 0)


class _BestOf:
    """Stands in for pyhf's optimiser, which takes minutes on a large model."""

    name = "given minima"

    def __init__(self, points: Sequence[Array], poi: int) -> None:
        self._points, self._poi = points, poi

    def minimize(
        self, objective: Any, data: Any, pdf: Any, *settings: Any, return_fitted_val: bool = False, **_: Any
    ) -> Any:
        import pyhf

        held = dict(settings[2]).get(self._poi)
        points = [
            pyhf.tensorlib.astensor(x)
            for x in self._points
            if x[self._poi] == held or (held is None and x[self._poi] >= 0)
        ]
        values = [objective(x, pyhf.tensorlib.astensor(data), pdf)[0] for x in points]
        at = int(np.argmin(np.nan_to_num(np.array(values, dtype=float), nan=np.inf)))
        return (points[at], values[at]) if return_fitted_val else points[at]


def too_large_for_pyhf(workspace: dict[str, Any]) -> bool:
    samples = [sample for channel in workspace["channels"] for sample in channel["samples"]]
    modifiers = {
        (modifier["type"], modifier["name"]) for sample in samples for modifier in sample["modifiers"]
    }
    bins = sum(len(channel["samples"][0]["data"]) for channel in workspace["channels"] if channel["samples"])
    return len(modifiers) * len({sample["name"] for sample in samples}) * bins > _MOST_DENSE_ENTRIES


def _observation(workspace: dict[str, Any], channel: str) -> list[float]:
    return next(entry["data"] for entry in workspace["observations"] if entry["name"] == channel)


def _completed(settings: list[dict[str, Any]], model: Likelihood) -> list[dict[str, Any]]:
    """pyhf has no default start or bounds for lumi, and we do."""
    completed = []
    for setting in settings:
        if "sigmas" in setting and setting["name"] in model.parameters:
            ours = model.parameters.items[model.parameters.index(setting["name"])]
            setting = {"inits": [ours.init], "bounds": [[ours.lower, ours.upper]], **setting}
        completed.append(setting)
    return completed
