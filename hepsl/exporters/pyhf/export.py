"""Compresses a record for pyhf, and measures by reading it back what that loses."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.compress.binned import CompressedSLLS
from hepsl.converters.compress.choice import most_exact, shared_with, smallest
from hepsl.converters.compress.sl import CompressedSL
from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background
from hepsl.diagnostics import collecting, note
from hepsl.errors import InputError
from hepsl.exporters.loss import expansion_point, export_loss, patches_loss, record_source, yields_loss
from hepsl.exporters.protocol import Exported, ExportRequest, Loss
from hepsl.exporters.pyhf.document import Json, WorkspaceExport
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import name_if_blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.options import Options
from hepsl.progress import track
from hepsl.readers.workspaces.histfactory import workspace_to_spec
from hepsl.readers.workspaces.patches import Patch
from hepsl.writers.documents import encoded

_MEASURED_PATCHES = 8


def small_workspace(record: Likelihood) -> dict[str, Any]:
    """The record's background as a pyhf workspace, for signals that are only yields. Nothing is validated.

    An InputError says why pyhf cannot hold it.
    """
    workspace = WorkspaceExport(_compressed(record).background).background
    name_if_blinded(workspace["measurements"][0], record)
    return workspace


def read_back(workspace: Json) -> BinnedModel:
    """An exported workspace as a model. What its reader remarks on is not about the user's source."""
    with collecting():
        return BinnedModel(workspace_to_spec(workspace))


def export_pyhf(request: ExportRequest[Options]) -> Exported:
    """Three files: the workspace with the record's own signal, the background alone, and a patchset."""
    source = record_source(request)
    record, (x, poi_bound) = source.model, expansion_point(source.reference)
    patched = request.patched(record)
    signals = [*patched.models.values()] + [record] * source.has_signal
    compressed: Any = _compressed(record, signals, x if source.has_signal else None, source.is_measurement)
    exported = WorkspaceExport(compressed.background)
    name_if_blinded(exported.background["measurements"][0], record)

    def model_of(operations: list[Json]) -> tuple[Json, BinnedModel]:
        workspace = Patch("signal", operations).applied_to(exported.background)
        return workspace, read_back(workspace)

    own = exported.patch(compressed.signal(source.full, x), poi_bound)
    whole, model = model_of(own)
    loss = export_loss(source.reference, model)
    if len(record.parameters.pois) < 2 and not source.is_measurement:
        loss |= yields_loss(source, model_of([])[1])
    operations, labels = {}, patched.labels
    for name, one in track(patched.models.items(), "Exporting the patches"):
        try:
            operations[name] = (
                exported.patch(compressed.signal(one, _own_expansion_point(one)), poi_bound),
                patched.values[name],
            )
        except InputError as error:
            note("patch_not_exported", f"the patch '{name}' is left out: {error}")
    if operations:
        sampled = list(operations)[:: (len(operations) - 1) // _MEASURED_PATCHES + 1]
        loss |= patches_loss([(patched.models[name], model_of(operations[name][0])[1]) for name in sampled])
    else:
        if not source.has_signal:
            note(
                "template_signal",
                f"the record has no signal, so the patchset holds the stand-in '{source.signal_name}' as a template",
            )
        operations = {"signal" if source.has_signal else source.signal_name: (own, (0,))}
        labels = ("index",)
    documents = [
        whole if source.has_signal else exported.background,
        exported.background,
        exported.patchset(operations, labels),
    ]
    return _files(documents, request.output, loss)


def _compressed(
    record: Likelihood, signals: Sequence[Likelihood] = (), x: Array | None = None, measured: bool = False
) -> CompressedSL | CompressedSLLS:
    """`signals` are the record with each signal that is to be written. `x` is a fit with its own signal."""
    if record.observations.gaussian:
        raise InputError("pyhf has no Gaussian measurements; export with --to fastprof")
    if isinstance(record, SLModel):
        sl = record.without_signal()
        return CompressedSL(sl, Background(sl).point)
    # A purely linear record has no way to undo what its signal did to the constraints.
    whole = (
        x is not None and isinstance(record, SLLSModel) and (record.is_linear or len(record.spec.pois) > 1)
    )
    model = (record if whole else record.without_signal()).as_binned()
    if x is None or not (measured or whole):
        x = Background(model).point
    else:
        x = np.array(
            [p.init if p.fixed else x[record.parameters.index(p.name)] for p in model.parameters.items]
        )
    if isinstance(record, SLLSModel) and record.is_linear:
        return CompressedSLLS(model, x, ())
    shared = shared_with([one.as_binned() for one in signals])
    # Limits on the background alone say nothing of a measurement, whose fits are far from there.
    return most_exact(model, x, shared) if measured or whole else smallest(model, x, shared)


def _own_expansion_point(model: Likelihood) -> Array | None:
    """An SL's signal becomes linear, which costs least about its own fit."""
    if not isinstance(model, SLModel):
        return None
    reference = Reference(Profile(model))
    return reference.profile.at(reference.mid).x if reference.problem is None else None


def _files(documents: Sequence[Json], output: Path, loss: Loss) -> Exported:
    """An output NAME.json is the first of the files, and any other is their folder."""
    stem, json, ending = output.name.partition(".json")
    names = [stem, f"{stem}.bkgonly", f"{stem}.patchset"] if json else ["workspace", "BkgOnly", "patchset"]
    contents = {
        f"{name}.json{ending}": encoded(document, f".json{ending}")
        for name, document in zip(names, documents, strict=True)
    }
    return Exported(contents, loss, beside=bool(json))
