"""A loaded model that is tested with one signal after another is compiled and fitted only once."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hepsl.converters.records.scope import check_signals
from hepsl.diagnostics import collecting
from hepsl.errors import HepslError
from hepsl.inference.profile import Profile
from hepsl.models.added_signal import AddedSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.inference.batch import bare_background
from hepsl.pipeline.loading.given_signal import signal_for
from hepsl.readers.options import ReadOptions

_PLAIN = {"signal", "signal_uncertainty"}
_KEPT: "WeakKeyDictionary[Likelihood, tuple[Likelihood, Any]]" = WeakKeyDictionary()
"""By model: its background, and the fit of that."""


def with_new_signal(source: Any, options: Mapping[str, Any]) -> Likelihood | None:
    """The model that these options give, for asymptotic tests. None if they do more than add plain yields."""
    given = {name: value for name, value in options.items() if value is not None}
    is_loaded = isinstance(source, BinnedModel | SLModel) and not blinded(source) and not source.one_step
    if not (is_loaded and "signal" in given and given.keys() <= _PLAIN):
        return None
    reading = ReadOptions.of(given)
    assert reading.signal is not None
    with collecting() as found:
        signal = signal_for(source, reading.signal, reading)
    scope = check_signals(source, signal.yields[None])
    yields, leaked = np.split(signal.yields, [len(source.bins)])
    if signal.shifts or leaked.any() or scope.refusals or scope.warnings:
        return None
    if source not in _KEPT:
        # A copy, so that what is kept does not keep its own key alive.
        background = bare_background(source.replace())
        try:
            _KEPT[source] = background, Profile(AddedSignal(background, 0 * yields)).at(0.0).x[:-1]
        except HepslError:
            return None
    background, fitted = _KEPT[source]
    model = AddedSignal(background, yields, reading.signal_uncertainty or 0.0, start=fitted)
    return model.with_diagnostics([*found, *scope.common, *source.diagnostics])
