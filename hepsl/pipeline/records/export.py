"""Exports a record for pyhf or fastprof, and measures what the export loses."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background, Probes
from hepsl.converters.records.compress import CompressedBackground
from hepsl.converters.records.compress_fit import fitted_background
from hepsl.converters.records.flatten import FlatRecord
from hepsl.converters.records.scope import OutOfScope
from hepsl.converters.records.signals import background_of
from hepsl.converters.roles import signal_region_mask
from hepsl.errors import HepslError, InputError
from hepsl.formats.atomic import write_file, write_files
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.messages import collecting_notes, note, track
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.job import Job
from hepsl.pipeline.options import FORMS, ExportOptions, ReleaseOptions
from hepsl.pipeline.records.patches import with_patch
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.histfactory import workspace_to_spec
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.workspace import donor, record_source
from hepsl.writers.documents import encoded
from hepsl.writers.fastprof import as_fastprof_sees_it, exportable, fastprof_document
from hepsl.writers.histfactory import WorkspaceExport, require_counts

_REACH = 10
"""The exported upper bound of the parameter of interest, in units of its limit."""


def export(source: Analysis, target: str, output: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The files written, and the loss. A full model is converted first: to an SLLS, unless --forms says sl."""
    record = source.model
    if record.kind not in FORMS:
        record = source.converted(source.job.options(ReleaseOptions).forms[-1])
        note(f"the source was converted to an {record.kind.upper()} first; the loss is measured against that")
    analysis = Analysis(Job(record, {}))
    reference = analysis.reference
    x = reference.profile.at(reference.mid).x if reference.problem is None else reference.profile.best().x
    reach = _REACH * (
        reference.limit if reference.problem is None else abs(reference.mu_hat) + reference.profile.scale
    )
    flat = FlatRecord.about(analysis.full, x)
    if target == "pyhf":
        require_counts(flat.channels)
        # A measurement's fits are far from the background's own, about which the exponentials are fitted.
        linear = analysis.is_measurement or len(flat.pois) > 1 or _is_linear(record)
        background = CompressedBackground.linear(flat) if linear else _compressed(analysis.model)
        exported = WorkspaceExport(background, flat.pois, reach)
        patches, labels = _patches(record, source.job.options(ReadOptions), analysis.full, x)
        return _write_workspace(analysis, exported, flat, patches, labels, output)
    if not analysis.has_signal:
        raise InputError("a fastprof model needs a signal; give one with --signal or --patch")
    flat = exportable(flat)
    loss = export_loss(reference, as_fastprof_sees_it(flat))
    write_file(
        output, encoded(fastprof_document(flat, source.job.options(ExportOptions).dialect, reach), output)
    )
    return (str(output),), loss


Patches = dict[str, tuple[FlatRecord, tuple[Any, ...]]]


def small_workspace(record: Likelihood) -> dict[str, Any]:
    """The record's background as a pyhf workspace for signals that are only yields. Nothing is validated.

    An InputError says why pyhf cannot hold it.
    """
    return WorkspaceExport(_compressed(record)).background


def _compressed(record: Likelihood) -> CompressedBackground:
    with collecting_notes():
        background = Background(background_of(record))
        flat = FlatRecord.about(background.model, background.point)
        require_counts(flat.channels)
        if _is_linear(record):
            return CompressedBackground.linear(flat)
        mask = (
            signal_region_mask(record) if isinstance(record, BinnedModel) else np.ones(len(record.bins), bool)
        )
        return fitted_background(background, flat, Probes(background, mask, 0))


def _is_linear(record: Likelihood) -> bool:
    if isinstance(record, SLModel):
        return not any(group.c.any() for group in record.groups.values())
    return isinstance(record, SLLSModel) and record.is_linear and record.exponential is False


def _on_background(flat: FlatRecord) -> set[str]:
    return {p.name for at, p in enumerate(flat.nuisances) if flat.components[0].slopes[:, at].any()}


def _patches(
    record: Likelihood, options: ReadOptions, full: Likelihood, x: np.ndarray
) -> tuple[Patches, tuple[str, ...]]:
    """Every signal of the patchset, about the same point as the background."""
    if options.patchset is None:
        return {}, ()
    source = record_source(record.provenance, options)
    assert source.patchset is not None
    known = dict(zip(full.parameters.names, x.tolist(), strict=True))
    background, patches = _on_background(FlatRecord.about(full, x)), {}
    for patch in track(source.patchset.patches.values(), "Exporting the patches"):
        try:
            with collecting_notes():
                model = with_patch(record, donor(source, (patch,)))
        except OutOfScope as error:
            note(f"the patch '{patch.name}' is left out: {error}")
            continue
        point = np.array([known.get(parameter.name, parameter.init) for parameter in model.parameters.items])
        if (
            isinstance(model, SLLSModel)
            and not model.is_linear
            and (own := Reference(Profile(model))).problem is None
        ):
            note("very uncertain signals are linearised about their own fits, which costs accuracy")
            point = np.where(
                np.isin(model.parameters.names, list(background)), point, own.profile.at(own.mid).x
            )
        patches[patch.name] = FlatRecord.about(model, point), patch.values
    return patches, source.patchset.labels


def _write_workspace(
    analysis: Analysis,
    exported: WorkspaceExport,
    flat: FlatRecord,
    patches: Patches,
    labels: tuple[str, ...],
    output: Path,
) -> tuple[tuple[str, ...], dict[str, Any]]:
    own = exported.patch(flat)
    whole = Patch("signal", own).applied_to(exported.background)
    loss = export_loss(analysis.reference, BinnedModel(workspace_to_spec(whole)))
    operations = {}
    for name, (signal, values) in patches.items():
        try:
            operations[name] = exported.patch(signal), values
        except InputError as error:
            note(f"the patch '{name}' is left out: {error}")
    if not operations:
        if not analysis.has_signal:
            note(
                f"the record has no signal, so the patchset holds the stand-in '{analysis.signal_name}' as a template"
            )
        operations, labels = (
            {"signal" if analysis.has_signal else analysis.signal_name: (own, (0,))},
            ("index",),
        )
    stem, json, ending = output.name.partition(".json")
    folder, names = (
        (output.parent, [stem, f"{stem}.bkgonly", f"{stem}.patchset"])
        if json
        else (output, ["workspace", "BkgOnly", "patchset"])
    )
    documents = [
        whole if analysis.has_signal else exported.background,
        exported.background,
        exported.patchset(operations, labels),
    ]
    contents = {
        f"{name}.json{ending}": encoded(document, f".json{ending}")
        for name, document in zip(names, documents, strict=True)
    }
    write_files(folder, contents)
    return tuple(str(folder / name) for name in contents), loss


def export_loss(reference: Reference, exported: Likelihood) -> dict[str, Any]:
    if reference.problem is not None:
        note(f"the loss in the export could not be measured: {reference.problem}")
        return {}
    # Limits look only at μ ≥ 0, and so does this.
    bounded = Reference(reference.profile)
    bounded.lower = max(reference.lower, 0.0)
    mismatch = bounded.mismatch(exported)
    if mismatch.problem is not None:
        note(f"the export has no limit: {mismatch.problem}")
    delta_t = np.inf
    with suppress(HepslError):
        mu, t = bounded.scan
        delta_t = np.abs(bounded.t_of(Asymptotics(exported), mu) - t).max()
    sizes = {
        "observed_limit_error": mismatch.observed,
        "expected_limit_error": mismatch.expected,
        "max_delta_t": delta_t,
    }
    return {key: round(float(value), 5) if np.isfinite(value) else None for key, value in sizes.items()}
