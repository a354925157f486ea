"""CLs and limits of the full model and both forms, for every patch of a patchset."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.scope import OutOfScope
from hepsl.converters.records.signals import with_signal_from
from hepsl.diagnostics import collecting, note
from hepsl.errors import HepslError, InputError
from hepsl.formats.atomic import require_no_inputs, require_writable
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.parallel import ParallelOptions, available_cores, run_tasks
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.grid.plain_patches import plain_points
from hepsl.pipeline.grid.points import PointStore
from hepsl.pipeline.loading.data import require_real_data
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.options import ReleaseOptions
from hepsl.pipeline.publish.stored import as_stored
from hepsl.pipeline.reruns import write_outputs
from hepsl.progress import track
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.patches import Patch
from hepsl.validation.grid_result import GridResult, Point

_TOLERANCE = 1e-4
"""Of each fit's −ln L. A contour needs less than a single limit does, and a grid has thousands of fits."""
_OUTPUTS = ("grid.json", "grid.csv", "report.html", "sl.json", "slls.json", "hepdata", "hepdata.zip")
Shared = tuple[Callable[[Patch], BinnedModel], Mapping[str, Likelihood]]


def grid(job: Job, folder: str | Path) -> GridResult:
    """Computes the points that `folder` does not hold yet, and writes the grid's outputs there."""
    from hepsl.writers.grid import grid_files
    from hepsl.writers.hepdata.submission import keyword_warnings

    folder = Path(folder)
    require_writable(folder, is_folder=True)
    analysis = Analysis(
        replace(job, values={k: v for k, v in job.values.items() if k not in ("patch", "signal")})
    )
    if not analysis.patches or analysis.workspace is None or analysis.workspace.patchset is None:
        raise InputError("a grid needs a pyhf workspace and its --patchset")
    require_real_data(analysis.model)
    require_no_inputs(folder / name for name in (*_OUTPUTS, "points"))
    if (folder / "validation.json").exists() or (
        (folder / "hepdata").exists() and not (folder / "points").exists()
    ):
        raise InputError(
            f"{folder} holds a release or a submission, which a grid would overwrite; choose another folder"
        )
    records, outputs = {}, {}
    with collecting() as found:
        for form in job.options(ReleaseOptions).forms:
            try:
                records[form], outputs[f"{form}.json"] = as_stored(analysis.converted(form))
            except HepslError as error:
                note("form_not_made", f"the {form.upper()} could not be made: {error}")
    analysis.note_idle_options()
    job.note_idle(["m3_label", "attach_full"], "in a grid")
    stated = {k: v for k, v in job.stated_options(ReadOptions, ConvertOptions).items() if k != "patchset"}
    store = PointStore(
        folder / "points",
        analysis.patches,
        # An option may replace the data by those of a file, which `stated` knows only by its name.
        workspace=[analysis.workspace.digests, analysis.model.binned().observations.counts.tolist()],
        options=stated,
        records=b"".join(outputs.values()),
    )
    points = list(store.finished)

    def finish(at: int, point: Point) -> None:
        points[at] = point
        if not point["errors"]:
            store.keep(at, point)

    for at, point in plain_points(analysis, records, _pending(points)).items():
        finish(at, point)
    parallel = job.options(ParallelOptions)
    parallel = replace(parallel, workers=parallel.workers or available_cores())
    pending = _pending(points)
    tasks = [(analysis.patches[at], store.full_answers[at]) for at in pending]
    for position, point in track(
        run_tasks(_point, (analysis.build_patch, records), tasks, parallel), "Grid points", len(tasks)
    ):
        finish(pending[position], point)
    result = GridResult.of(
        analysis.workspace.patchset.labels,
        [point for point in points if point is not None],
        ["full", *records],
        store.resumed,
        [*analysis.unvalidated_findings, *found, *keyword_warnings(job.hepdata)],
    )
    result = replace(result, blinded=blinded(analysis.model))
    title = job.options(ReleaseOptions).title or f"Signal grid of {analysis.workspace.provenance['name']}"
    kept = write_outputs(folder, {**outputs, **grid_files(result, title, job.hepdata)}, _OUTPUTS)
    # Added last, so that what is published does not depend on what the folder held.
    return result.with_diagnostics([*store.diagnostics, *kept])


def _pending(points: list[Point | None]) -> list[int]:
    return [at for at, point in enumerate(points) if point is None]


def _point(shared: Shared, task: tuple[Patch, Any]) -> Point:
    """A task has the full model's answers too, if they are known.

    A model that fails has None for its answers, and its message among the errors.
    A record that refuses the signal has None too, and that is no failure.
    """
    (build, records), (patch, known) = shared, task
    point: Point = {
        "name": patch.name,
        "values": list(patch.values),
        **dict.fromkeys(["full", *records]),
        "full": known,
        "errors": {},
    }
    full = None
    # What reading says of each patch would bury the grid's own findings.
    with collecting():
        for form in records if known else ("full", *records):
            try:
                full = full or build(patch)
                point[form] = _answers(full if form == "full" else with_signal_from(records[form], full))
            except OutOfScope as error:
                point["refused"] = {**point.get("refused", {}), form: str(error)}
            except HepslError as error:
                point["errors"][form] = str(error)
    return point


def _answers(model: Likelihood) -> dict[str, Any]:
    asymptotics = Asymptotics(Profile(model, tolerance=_TOLERANCE))
    limit, cls = asymptotics.limit(), asymptotics.cls(1.0)
    return {
        "cls": {"observed": cls.observed, "expected": list(cls.expected)},
        "limit": {"observed": limit.observed, "expected": list(limit.expected)},
    }
