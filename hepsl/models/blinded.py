"""Whether a model's data were observed, or are an expectation that stands in for them."""

from hepsl.errors import listing
from hepsl.models.likelihood import Likelihood

BLINDED = "blinded"
"""The key of `provenance` that lists the channels without real data. An SL lists its bins."""
INJECTED = "injected"
"""The values of the parameters of interest, if a signal was put into the data that stand in."""
EMPTY = "empty_data"
"""The channels whose data are zeros that cannot be real."""
ABSENT = "absent_data"
"""Where a reader lists the channels that its source gives no data for. It fills them with zeros, and loading
then blinds them."""


def blinded(model: Likelihood) -> tuple[str, ...]:
    """The channels, or the bins of an SL, whose data must never be shown as observed."""
    record = getattr(model, "record", None)
    if record is not None and record.observed is None:
        return tuple(model.bins)
    names = model.provenance.get(BLINDED)
    if not names:
        return ()
    return tuple(filter(set(names).__contains__, getattr(model.binned(), "rows", model.bins)))


def blinding_note(model: Likelihood) -> str | None:
    """What stands in for the data, in a sentence. None if all are real."""
    names = blinded(model)
    if not names:
        return None
    signal = " and ".join(f"{name} = {value:g}" for name, value in model.provenance.get(INJECTED, {}).items())
    what = "an expectation" + (f" with a signal of {signal}" if signal else "")
    where = "" if len(names) == len(getattr(model.binned(), "rows", model.bins)) else f" in {listing(names)}"
    return f"blinded: there are no data{where}, and {what} stands in for them. No result is an observed one"
