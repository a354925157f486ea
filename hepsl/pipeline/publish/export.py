"""Runs an exporter, and writes what it gives."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from hepsl.converters.records.scope import OutOfScope
from hepsl.diagnostics import collecting, note
from hepsl.errors import HepslError, InputError
from hepsl.exporters.protocol import Exported, ExportRequest, Loss, PatchedRecords
from hepsl.exporters.registry import EXPORTERS, declared_options, options_of
from hepsl.formats.atomic import write_file, write_files, zipped
from hepsl.models.background import SharedWithSignal
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.summary import SummaryModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.patches import with_patch
from hepsl.pipeline.options import ExportOptions, ReleaseOptions
from hepsl.progress import track
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.workspace import donor, record_source


def export(source: Analysis, target: str, output: Path) -> tuple[tuple[str, ...], Loss]:
    """The files written, and the loss. `target` names the exporter."""
    job, model = source.job, source.model
    if target in ("hs3", "fastprof") and isinstance(model, SummaryModel) and model.summary.knots is not None:
        raise InputError(
            f"{target} cannot hold the skewed likelihood of a summary; export the SLLS or the full model, "
            "or the plain Gaussian with --to smefit or --to eft-exercise"
        )
    if target in ("hs3", "fastprof") and any(
        isinstance(one.constraint, SharedWithSignal) for one in model.parameters.items
    ):
        note(
            "signal_share_exported",
            "the staterrors in this file include its signal's statistical errors, so it is wrong for another signal; "
            "export again for each one",
        )
    request = ExportRequest(
        output,
        job.options(options_of(target)),
        job.options(ReleaseOptions).changed().get("forms", ()),
        source,
        lambda record: Analysis(Job(record, {})),
        partial(_patched, job.options(ReadOptions)),
    )
    try:
        exported = EXPORTERS[target].export(request)
        _require_content(exported)
    except Exception as error:  # Another package's code may raise anything.
        if isinstance(error, HepslError) or target in EXPORTERS.built_in:
            raise
        raise InputError(
            f"the plug-in '{target}' failed ({type(error).__name__}: {error}), and nothing was written"
        ) from error
    return _write(exported, output), exported.loss


def note_idle_exporter_options(job: Job, target: str) -> None:
    """Says which of the given options belong only to other exporters than `target`."""
    declared = declared_options()
    for name in ExportOptions.names():
        users = [exporter for exporter, options in declared.items() if name in options.names()]
        if users and target not in users:
            job.note_idle([name], f"without --to {' or '.join(users)}")


def _patched(options: ReadOptions, record: Likelihood) -> PatchedRecords:
    if options.patchset is None:
        return PatchedRecords()
    source = record_source(record, options)
    assert source.patchset is not None
    models, patches = {}, source.patchset.patches
    for patch in track(patches.values(), "Reading the patches"):
        try:
            # What is said of one patch among hundreds is not said of the export.
            with collecting():
                models[patch.name] = with_patch(record, donor(source, (patch,)))
        except OutOfScope as error:
            note("patch_not_exported", f"the patch '{patch.name}' is left out: {error}")
    return PatchedRecords(models, {one.name: one.values for one in patches.values()}, source.patchset.labels)


def _require_content(exported: Exported) -> None:
    content = exported.content
    files = content if isinstance(content, Mapping) else {"": content}
    if not files or not all(
        isinstance(name, str) and isinstance(data, bytes) for name, data in files.items()
    ):
        raise TypeError("its content must be bytes, or a dict from names to bytes")


def _write(exported: Exported, output: Path) -> tuple[str, ...]:
    content = exported.content
    if isinstance(content, bytes) or (output.suffix.lower() == ".zip" and not exported.beside):
        write_file(output, content if isinstance(content, bytes) else zipped(content))
        return (str(output),)
    folder = output.parent if exported.beside else output
    _require_nothing_lost(folder, content)
    write_files(folder, content)
    return tuple(str(folder / name) for name in content)


def _require_nothing_lost(folder: Path, files: Mapping[str, bytes]) -> None:
    """A sub-folder is replaced whole, so it must hold nothing of the user's, such as an efficiency map."""
    written = {path for name in files for path in (Path(name), *Path(name).parents)}
    for top in sorted({name.partition("/")[0] for name in files if "/" in name} - {"", ".."}):
        for item in sorted((folder / top).rglob("*")):
            if (name := item.relative_to(folder)) not in written:
                raise InputError(
                    f"{folder} holds '{name.as_posix()}', which is no part of this export; choose an empty "
                    "folder, and copy your own files into it"
                )
