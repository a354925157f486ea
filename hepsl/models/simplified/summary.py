"""The likelihood of a measurement's summary.

It is a binned model with one Gaussian channel. Each bin's "yield" is value + σ·θ(μ), which for a Gaussian is μ itself.
So whatever replaces a parameter of interest in a full model, such as a prediction, does so here too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hepsl.errors import InputError
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import quoted
from hepsl.models.modifiers import Formula, Modifier, Scale
from hepsl.models.parameters import Parameter
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.summary_record import Summary
from hepsl.models.spec import Channel, ModelSpec, Sample


class MeasuredMoments(SLModel):
    """Its m1 are the data, so it lacks none."""

    def __init__(self, record: SLRecord) -> None:
        super().__init__(record)
        self.diagnostics = tuple(one for one in self.diagnostics if one.code != "no_observed_data")

    def with_record(self, record: SLRecord) -> SLModel:
        return MeasuredMoments(record).inheriting(self)


class SummaryModel(BinnedModel):
    kind = "measurement"
    is_record = True
    has_named_nuisances = False

    def __init__(self, summary: Summary) -> None:
        summary.check()
        self.summary = summary
        names, rows = summary.names, np.eye(len(summary.names))
        samples = tuple(Sample(name, rows[at], (_factor(summary, at),)) for at, name in enumerate(names))
        parameters = tuple(
            Parameter(one.name, float(min(max(value, one.lower), one.upper)), one.lower, one.upper)
            for one, value in zip(summary.quantities, summary.values, strict=True)
        )
        channel = Channel("measurement", summary.values, samples, names, summary.covariance)
        super().__init__(ModelSpec((channel,), parameters, names))

    def with_summary(self, summary: Summary) -> "SummaryModel":
        """A model from a changed summary, with the findings and provenance of this one."""
        return SummaryModel(summary).inheriting(self)

    def gaussian(self) -> "SummaryModel":
        """The plain Gaussian of the values and their covariance."""
        return self.with_summary(self.summary.gaussian())

    @cached_property
    def moments(self) -> SLModel:
        """The cross sections and their covariance, as an SL."""
        summary, scale = self.summary, self.summary.references
        record = SLRecord(summary.names, summary.values * scale, summary.covariance * np.outer(scale, scale))
        return MeasuredMoments(record).inheriting(self).replace(validated=None)

    @property
    def curved_pois(self) -> list[int]:
        """None has a second best value, since each θ only rises."""
        return []

    def with_parameters(self, items: Sequence[Parameter], pois: Sequence[str]) -> "SummaryModel":
        """Bounds are kept in the summary. Starts, fixed values and the choice of `pois` hold for fits only."""
        quantities = tuple(
            replace(one, lower=item.lower, upper=item.upper)
            for one, item in zip(self.summary.quantities, items, strict=True)
        )
        spec, summary = (
            ModelSpec(self.spec.channels, tuple(items), tuple(pois)),
            replace(self.summary, quantities=quantities),
        )
        compiled = BinnedModel(spec)
        return self.replace(
            summary=summary, spec=spec, parameters=compiled.parameters, network=compiled.network
        )

    def with_new_signal(self, signal: Signal) -> BinnedModel:
        raise InputError("a measurement has no background to add a signal to; give --prediction instead")


def _factor(summary: Summary, at: int) -> Modifier:
    name, value, error = summary.names[at], float(summary.values[at]), float(summary.errors[at])
    if summary.knots is None:
        return Scale((name,))
    errors = ", ".join(map(repr, summary.knots[at].tolist()))
    return Formula(f"{value!r} + {error!r}*pull({quoted(name)} - {value!r}, {errors})")
