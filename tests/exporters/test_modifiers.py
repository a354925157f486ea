"""A format refuses a modifier that it does not know, and never writes it as another."""

from dataclasses import replace

import pytest

import hepsl
from hepsl.converters.records.flatten import FlatRecord
from hepsl.errors import InputError
from hepsl.exporters.fastprof.document import fastprof_document
from hepsl.exporters.hs3.parts import SampleParts
from hepsl.exporters.pyhf.document import WorkspaceExport
from tests.workspaces import normsys, sample, signal, workspace


class Smearing:
    def names(self):
        return ("x",)


@pytest.fixture
def model():
    return hepsl.load(workspace(SR=([52], signal([9]), sample("b", [50], normsys("x", 0.9, 1.1)))))


def test_pyhf_and_hs3_name_an_unknown_modifier(model):
    (channel,) = model.spec.channels
    smeared = replace(channel.samples[1], modifiers=(Smearing(),))
    with pytest.raises(InputError, match="Smearing"):
        SampleParts(smeared, model.parameters)
    with pytest.raises(InputError, match="Smearing of sample 'b'"):
        WorkspaceExport(replace(model.spec, channels=(replace(channel, samples=(smeared,)),)))


def test_fastprof_names_an_unknown_norm(model):
    flat = FlatRecord.about(model, model.parameters.init)
    components = tuple(replace(one, norms=(Smearing(),)) for one in flat.components)
    with pytest.raises(InputError, match="Smearing"):
        fastprof_document(replace(flat, components=components), "pypi", 10)
