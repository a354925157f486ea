"""Which of a model's data are not real."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Blinding:
    """The names are those of `Likelihood.regions`: channels, or the bins of an SL."""

    regions: tuple[str, ...] = ()
    """Where an expectation stands in for the data."""
    injected: Mapping[str, float] = field(default_factory=dict)
    """The values of the parameters of interest, if that expectation holds a signal."""
    absent: tuple[str, ...] = ()
    """Where the source gives no data. Its reader fills in zeros, and loading then blinds them."""
    empty: tuple[str, ...] = ()
    """Where the data are zeros that cannot be real."""
