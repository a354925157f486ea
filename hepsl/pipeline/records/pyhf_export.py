"""A record as a small pyhf workspace, with its signals as patches."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.compress.binned import CompressedSLLS
from hepsl.converters.compress.choice import most_exact, shared_with, smallest
from hepsl.converters.compress.sl import CompressedSL
from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background
from hepsl.converters.records.scope import OutOfScope
from hepsl.errors import InputError
from hepsl.formats.atomic import write_files
from hepsl.inference.profile import Profile
from hepsl.messages import collecting_notes, note
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import name_if_blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.records.export_loss import anchor_of, export_loss, patches_loss, yields_loss
from hepsl.pipeline.records.patches import with_patch
from hepsl.progress import track
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.histfactory import workspace_to_spec
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.workspace import donor, record_source
from hepsl.writers.documents import encoded
from hepsl.writers.histfactory import Json, WorkspaceExport

_MEASURED_PATCHES = 8


def small_workspace(record: Likelihood) -> dict[str, Any]:
    """The record's background as a pyhf workspace, for signals that are only yields. Nothing is validated.

    An InputError says why pyhf cannot hold it.
    """
    workspace = WorkspaceExport(_compressed(record).background).background
    name_if_blinded(workspace["measurements"][0], record)
    return workspace


def export_pyhf(
    analysis: Analysis, options: ReadOptions, output: Path
) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The files written, and the loss. `analysis` is of a record."""
    record, (x, reach) = analysis.model, anchor_of(analysis.reference)
    patched, labels = _patched(record, options)
    signals = [model for model, _ in patched.values()] + [record] * analysis.has_signal
    compressed: Any = _compressed(
        record, signals, x if analysis.has_signal else None, analysis.is_measurement
    )
    exported = WorkspaceExport(compressed.background)
    name_if_blinded(exported.background["measurements"][0], record)

    def model_of(operations: list[Json]) -> tuple[Json, BinnedModel]:
        workspace = Patch("signal", operations).applied_to(exported.background)
        with collecting_notes():
            return workspace, BinnedModel(workspace_to_spec(workspace))

    own = exported.patch(compressed.signal(analysis.full, x), reach)
    whole, model = model_of(own)
    loss = export_loss(analysis.reference, model)
    if len(record.parameters.pois) < 2 and not analysis.is_measurement:
        loss |= yields_loss(analysis, model_of([])[1])
    operations = {}
    for name, (one, values) in track(patched.items(), "Exporting the patches"):
        try:
            operations[name] = exported.patch(compressed.signal(one, _own_anchor(one)), reach), values
        except InputError as error:
            note(f"the patch '{name}' is left out: {error}")
    if operations:
        sampled = list(operations)[:: (len(operations) - 1) // _MEASURED_PATCHES + 1]
        loss |= patches_loss([(patched[name][0], model_of(operations[name][0])[1]) for name in sampled])
    else:
        if not analysis.has_signal:
            note(
                f"the record has no signal, so the patchset holds the stand-in '{analysis.signal_name}' as a template"
            )
        operations = {"signal" if analysis.has_signal else analysis.signal_name: (own, (0,))}
        labels = ("index",)
    documents = [
        whole if analysis.has_signal else exported.background,
        exported.background,
        exported.patchset(operations, labels),
    ]
    return _written(documents, output), loss


def _compressed(
    record: Likelihood, signals: Sequence[Likelihood] = (), x: Array | None = None, measured: bool = False
) -> CompressedSL | CompressedSLLS:
    """`signals` are the record with each signal that is to be written. `x` is a fit with its own signal."""
    if record.observations.gaussian:
        raise InputError("pyhf has no Gaussian measurements; export with --to fastprof")
    with collecting_notes():
        if isinstance(record, SLModel):
            sl = record.without_signal()
            return CompressedSL(sl, Background(sl).point)
        # A purely linear record has no way to undo what its signal did to the constraints.
        whole = (
            x is not None
            and isinstance(record, SLLSModel)
            and (record.is_linear or len(record.spec.pois) > 1)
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


def _own_anchor(model: Likelihood) -> Array | None:
    """An SL's signal becomes linear, which costs least about its own fit."""
    if not isinstance(model, SLModel):
        return None
    reference = Reference(Profile(model))
    return reference.profile.at(reference.mid).x if reference.problem is None else None


def _patched(
    record: Likelihood, options: ReadOptions
) -> tuple[dict[str, tuple[Likelihood, tuple[Any, ...]]], tuple[str, ...]]:
    """The record with each signal of the patchset, and the patchset's labels."""
    if options.patchset is None:
        return {}, ()
    source = record_source(record.provenance, options)
    assert source.patchset is not None
    found = {}
    for patch in track(source.patchset.patches.values(), "Reading the patches"):
        try:
            with collecting_notes():
                found[patch.name] = with_patch(record, donor(source, (patch,))), patch.values
        except OutOfScope as error:
            note(f"the patch '{patch.name}' is left out: {error}")
    return found, source.patchset.labels


def _written(documents: Sequence[Json], output: Path) -> tuple[str, ...]:
    stem, json, ending = output.name.partition(".json")
    folder, names = (
        (output.parent, [stem, f"{stem}.bkgonly", f"{stem}.patchset"])
        if json
        else (output, ["workspace", "BkgOnly", "patchset"])
    )
    contents = {
        f"{name}.json{ending}": encoded(document, f".json{ending}")
        for name, document in zip(names, documents, strict=True)
    }
    write_files(folder, contents)
    return tuple(str(folder / name) for name in contents)
