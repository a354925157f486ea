"""A binned or an unbinned model as one HS3 analysis."""

from dataclasses import replace

import numpy as np

from hepsl.errors import InputError
from hepsl.exporters.hs3.formulas import SampleFormulas
from hepsl.exporters.hs3.objects import Hs3Objects, Json
from hepsl.exporters.hs3.samples import SampleExport
from hepsl.exporters.hs3.shapes import density_entry
from hepsl.formats.fields import naming
from hepsl.formats.hs3 import joined
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import ParametricShape
from hepsl.models.spec import Channel
from hepsl.models.unbinned.likelihood import UnbinnedModel
from hepsl.version import __version__


def hs3_document(model: Likelihood, *, unclipped: bool = True) -> Json:
    """ROOT holds a sample with a histosys at zero or above. With `unclipped`, one that may fall below is written
    as two: itself raised by a constant, and minus that constant."""
    return _Hs3Export(model, unclipped).document()


class _Hs3Export:
    def __init__(self, model: Likelihood, unclipped: bool) -> None:
        binned = model.as_binned()
        self._model, self._unclipped, self._blinded = model, unclipped, blinded(model)
        self._objects = Hs3Objects(model.parameters.items)
        self._dataset = "asimovData" if self._blinded else "obsData"
        self._observables: list[Json] = []
        self._data: list[Json] = []
        self._kept: dict[str, Json] = {}
        self._terms: list[str] = []
        """What the likelihood pairs with each data set."""
        self._auxiliary: list[str] = []
        labels = Hs3Objects(())
        channels = {labels.new_name(channel.name): channel for channel in binned.spec.channels}
        entries = {label: self._add(channel, label) for label, channel in channels.items()}
        self._distributions = {
            label: self._constrained(entries[label], one, label) for label, one in channels.items()
        }

    def document(self) -> Json:
        objects, parameters, name = self._objects, self._model.parameters, f"simPdf_{self._dataset}"
        pois = [objects.names[parameters.names[at]] for at in parameters.pois]
        ranges = {
            objects.names[p.name]: _range(objects.names[p.name], p.lower, p.upper) for p in parameters.items
        }
        floating = [objects.names[p.name] for p in parameters.items if not p.fixed]
        measured = [
            _range(one, objects.least.get(one, -np.inf), np.inf) for one in objects.global_observables
        ]
        own = {
            f"{name}_parameters_of_interest": [ranges[poi] for poi in pois],
            f"{name}_nuisance_parameters": [ranges[one] for one in floating if one not in pois],
            f"{name}_global_observables": measured,
        }
        own = {key: axes for key, axes in own.items() if axes}
        domains = {**own, "default_domain": [*ranges.values(), *measured, *self._observables]}
        values = [(objects.names[p.name], p.init, p.fixed) for p in parameters.items]
        values += [
            (one, value, True) for one, value in {**objects.global_observables, **objects.constants}.items()
        ]
        point = [{"name": one, "value": float(value), "const": bool(fixed)} for one, value, fixed in values]
        labels, distributions = list(self._distributions), list(self._distributions.values())
        index = {"index_cat": "channel", "indices": list(range(len(labels))), "labels": labels}
        analysis = {"parameters_of_interest": pois, "domains": list(own), "init": "default_values"}
        likelihood = {"distributions": self._terms, "data": [one["name"] for one in self._data]}
        # A variation in a later channel may have named one since, and pyhs3 would count it twice.
        if auxiliary := [one for one in self._auxiliary if one not in objects.named_constraints]:
            likelihood["aux_distributions"] = auxiliary
        return {
            "metadata": {"hs3_version": "0.2", "packages": [{"name": "hepsl", "version": __version__}]},
            "analyses": [{"name": name, "likelihood": name, **analysis}],
            "likelihoods": [{"name": name, **likelihood}],
            "data": self._data,
            "distributions": objects.distributions,
            "functions": list(objects.functions.values()),
            "domains": [
                {"name": key, "type": "product_domain", "axes": axes} for key, axes in domains.items()
            ],
            "parameter_points": [{"name": "default_values", "parameters": point}],
            "misc": {
                "ROOT_internal": {
                    "ModelConfigs": {name: {"mcName": "ModelConfig", "pdfName": "simPdf"}},
                    "combined_datasets": {self._dataset: index},
                    "combined_distributions": {"simPdf": {"distributions": distributions, **index}},
                },
                "hepsl": {
                    "channels": self._kept,
                    **({"blinded": list(self._blinded)} if self._blinded else {}),
                },
            },
        }

    def _add(self, channel: Channel, label: str) -> Json:
        """Its distribution, which is still without a name."""
        observable = self._objects.new_name(f"obs_x_{label}")
        with naming(f"channel '{channel.name}'"):
            if isinstance(self._model, UnbinnedModel) and channel.name in self._model.events:
                entry, data = self._category(channel, observable, self._model)
            else:
                samples = []
                for sample in channel.samples:
                    with naming(f"sample '{sample.name}'"):
                        samples.append(SampleFormulas(label, sample, self._objects, self._model.parameters))
                written = self._counts if channel.covariance is None else self._measurements
                entry, data = written(channel, observable, samples)
        self._data.append({"name": f"{self._dataset}_{label}", **data})
        return entry

    def _constrained(self, entry: Json, channel: Channel, label: str) -> str:
        """The name of the channel's distribution, times the constraints that no modifier has named.

        ROOT takes that product. pyhs3 leaves a product with binned data out of its likelihood in silence, so the
        likelihood names the factors: the channel, and the constraints as auxiliary distributions.
        """
        objects = self._objects
        constraints = objects.unmentioned_constraints(
            sorted({name for s in channel.samples for name in s.names()})
        )
        outer = objects.new_name(f"model_{label}")
        inner = objects.new_name(f"{outer}_main") if constraints else outer
        objects.distributions.append({"name": inner, **entry})
        if constraints:
            objects.distributions.append(
                {"name": outer, "type": "product_dist", "factors": [inner, *constraints]}
            )
        self._terms.append(inner)
        self._auxiliary += constraints
        kept = {"name": channel.name, "bins": channel.labels and list(channel.labels), "role": channel.role}
        self._kept[inner] = {key: value for key, value in kept.items() if value}
        return outer

    def _counts(self, channel: Channel, observable: str, samples: list[SampleFormulas]) -> tuple[Json, Json]:
        size, entries, names = len(channel.observed), [], Hs3Objects(())
        for one in samples:
            with naming(f"sample '{one.sample.name}'"):
                entries += SampleExport(one, self._model.parameters, unclipped=self._unclipped).entries(
                    samples
                )
        entries = [{**entry, "name": names.new_name(entry["name"])} for entry in entries]
        entries = entries or [{"name": "nothing", "data": {"contents": [0.0] * size}, "modifiers": []}]
        axes = [{"name": observable, "min": 0.0, "max": float(size), "nbins": size}]
        data = {"type": "binned", "axes": axes, "contents": channel.observed.tolist()}
        return {"type": "histfactory_dist", "axes": axes, "samples": entries}, data

    def _measurements(
        self, channel: Channel, observable: str, samples: list[SampleFormulas]
    ) -> tuple[Json, Json]:
        assert channel.covariance is not None
        objects, rows = self._objects, range(len(channel.observed))
        names = [objects.new_name(f"{observable}_{at}") for at in rows]
        terms = [[one.in_bin(at, samples) for one in samples] for at in rows]
        means = [
            objects.function(f"mean_{name}", joined("+", own)) for name, own in zip(names, terms, strict=True)
        ]
        # ROOT normalises over the range, so that must hold all of the Gaussian wherever its mean goes.
        room = 1e3 * (np.sqrt(np.diag(channel.covariance)) + np.abs(channel.observed))
        axes = [_range(name, -reach, reach) for name, reach in zip(names, room, strict=True)]
        self._observables += axes
        entry = {
            "type": "multivariate_normal_dist",
            "x": names,
            "mean": means,
            "covariances": channel.covariance.tolist(),
        }
        return entry, {"type": "unbinned", "axes": axes, "entries": [channel.observed.tolist()]}

    def _category(self, channel: Channel, observable: str, model: UnbinnedModel) -> tuple[Json, Json]:
        objects, summands, yields, window = self._objects, [], [], (0.0, 1.0)
        for sample in channel.samples:
            spread = next((one for one in sample.modifiers if isinstance(one, ParametricShape)), None)
            if spread is None:
                raise InputError(f"the template '{sample.name}' among parametric shapes cannot be exported")
            window = float(spread.edges[0]), float(spread.edges[-1])
            summands.append(name := objects.new_name(f"{channel.name}_{sample.name}"))
            with naming(f"process '{sample.name}'"):
                objects.distributions.append(
                    {"name": name, **density_entry(objects, name, spread.shape, observable, window)}
                )
            factors = tuple(one for one in sample.modifiers if one is not spread)
            total = replace(sample, yields=sample.yields.sum(keepdims=True), modifiers=factors)
            events = SampleFormulas(channel.name, total, objects, model.parameters).in_bin(0, ())
            yields.append(objects.reference(f"{name}_events", events))
        axes, weights = [_range(observable, *window)], model.weights[channel.name]
        self._observables += axes
        data = {"type": "unbinned", "axes": axes, "entries": model.events[channel.name][:, None].tolist()}
        entry = {"type": "mixture_dist", "summands": summands, "coefficients": yields, "extended": True}
        return entry, data if (weights == 1).all() else {**data, "weights": weights.tolist()}


def _range(name: str, lower: float, upper: float) -> Json:
    return {
        "name": name,
        **{key: float(end) for key, end in (("min", lower), ("max", upper)) if np.isfinite(end)},
    }
