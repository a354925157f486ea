"""A workspace's yields and slopes as pyhf has them, by the names of its parameters."""

import copy

import jsonpatch
import numpy as np

from hepsl.exporters.pyhf.document import WorkspaceExport
from tests.workspaces import pyhf_model

_STEP = 1e-5


class InPyhf:
    def __init__(self, document, **values):
        self._model = pyhf_model(document)[0]
        self.config = self._model.config
        self.values = dict(zip(self.config.par_names, self.config.suggested_init(), strict=True))
        self.values = self.at(**values).values
        self.combined = sorted(name for name in self.values if "combined_" in name)

    def at(self, **values):
        assert set(values) <= set(self.values)
        other = copy.copy(self)
        other.values = self.values | values
        return other

    def yields(self, **values):
        return self._model.expected_actualdata(list(self.at(**values).values.values()))

    def slopes(self, names):
        """(bins, names)."""
        slopes = np.zeros((self.config.nmaindata, len(names)))
        for column, name in zip(slopes.T, names, strict=True):
            down, up = (self.yields(**{name: self.values[name] + step}) for step in (-_STEP, _STEP))
            column[:] = (up - down) / (2 * _STEP)
        return slopes


def exported(background, signal=None):
    """At the anchor. A patch states no starts, so the signal's own parameters are put there."""
    export = WorkspaceExport(background)
    if signal is None:
        return InPyhf(export.background)
    own = {p.name: p.init for p in signal.parameters if p.name.startswith("signal_combined")}
    return InPyhf(jsonpatch.apply_patch(export.background, export.patch(signal, 10.0)), **own)
