"""Whether a model's data were observed, or are an expectation that stands in for them."""

from hepsl.models.likelihood import Likelihood

BLINDED = "blinded"
"""The key of `provenance` that lists the channels without real data. An SL lists its bins."""


def blinded(model: Likelihood) -> tuple[str, ...]:
    """The channels, or the bins of an SL, whose data must never be shown as observed."""
    record = getattr(model, "record", None)
    if record is not None and record.observed is None:
        return tuple(model.bins)
    return tuple(model.provenance.get(BLINDED, ()))
