"""How large a model is, and how much work its fits are, in numbers that do not depend on the machine."""

import gzip
from dataclasses import dataclass

from hepsl.converters.compress.rotation import with_rotated_slopes
from hepsl.models.likelihood import Likelihood
from hepsl.writers.documents import to_json
from hepsl.writers.records import record_document

_LARGE_BYTES = 4_000_000


@dataclass(frozen=True)
class Footprint:
    """The time of a batch of limits grows with both `parameters` and `terms`."""

    kilobytes: float | None
    """Of a record, gzipped and with its provenance. None for a full model."""
    parameters: int
    """Those of the background that each fit of a batch moves."""
    terms: int
    """The shifts, slopes and factors that give the background's yields once."""


def footprint(model: Likelihood) -> Footprint:
    """Of a record or a full model."""
    size = _gzipped_size(to_json(record_document(model)).encode()) if model.is_record else None
    binned = model.binned()
    background = with_rotated_slopes(binned.without_signal())
    if background.has_channels:
        terms = len(background.as_binned().network.last.term_cell)
    else:
        terms = len(background.bins) * len(background.parameters)
    return Footprint(size and round(size / 1000, 1), int((~background.parameters.fixed).sum()), terms)


def _gzipped_size(data: bytes) -> int:
    """A large record gets the usual level of the gzip program. The highest takes three times as long on digits."""
    return len(gzip.compress(data, 6 if len(data) > _LARGE_BYTES else 9))
