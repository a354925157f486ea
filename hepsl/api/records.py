"""Making records, judging them and writing them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath
from hepsl.api.public import job_of, plotted, public
from hepsl.converters.options import ConvertOptions
from hepsl.errors import InputError
from hepsl.formats.atomic import require_writable, write_file
from hepsl.models.likelihood import Likelihood
from hepsl.parallel import ParallelOptions
from hepsl.pipeline import combine as combining
from hepsl.pipeline import prune as pruning
from hepsl.pipeline import validate as validating
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.grid import run as gridding
from hepsl.pipeline.loading.job import Source
from hepsl.pipeline.loading.load import model_of
from hepsl.pipeline.options import (
    FORMS,
    RECIPE_OPTIONS,
    CombineOptions,
    ExportOptions,
    PruneOptions,
    ReleaseOptions,
)
from hepsl.pipeline.prune import Pruning
from hepsl.pipeline.publish import convert as converting
from hepsl.pipeline.publish import release as releasing
from hepsl.pipeline.publish.convert import Conversion
from hepsl.pipeline.publish.quick_check import checked_record
from hepsl.pipeline.publish.release import Release
from hepsl.validation.grid_result import GridResult
from hepsl.validation.options import ValidationOptions
from hepsl.validation.result import Validation
from hepsl.writers.junit import junit_xml


@public(ConvertOptions, reads=True, ignoring=RECIPE_OPTIONS)
def convert(
    source: Source,
    to: str,
    *,
    output: FilePath | None = None,
    **options: Unpack[keywords.ConvertKeywords],
) -> Likelihood:
    """The simplified record of a model. `export` writes the formats of other programs.

    Args:
        source: The full model, or where it is, as for `load`.
        to: "sl" for the background's moments, "slls" for linearised systematics, or "measurement" for a summary.
        output: A .json or .yaml file to write the record to, as `save` does.
        **options: How the record is made; and how the source is read, as for `load`.

    Returns:
        The record, which is a model too. It is not validated yet.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> hepsl.convert("example/recipe.yaml", "sl", sl_method="analytic").kind
        'sl'
    """
    if to not in FORMS:
        raise InputError(
            f"convert makes {' or '.join(map(repr, FORMS))}, not '{to}'; export writes the other formats"
        )
    analysis = Analysis(job_of(source, options))
    record = checked_record(analysis, to)
    analysis.note_idle_options()
    return _saved(record, output)


@public()
def save(record: Likelihood, path: FilePath, **options: Unpack[keywords.StrictKeywords]) -> Conversion:
    """Writes an SL, an SLLS or a measurement's summary.

    Args:
        record: From `convert`, `sl_from_arrays`, `combine` or `load`.
        path: The file. It is JSON or YAML by the name's ending.

    Returns:
        The name of the file, in `.written`.

    Examples:
        >>> import hepsl
        >>> hepsl.save(hepsl.sl_from_arrays([10], [[4]], observed=[16]), "sl.yaml").written
        ('sl.yaml',)
    """
    converting.save(record, path)
    return Conversion(record.kind, (str(path),), record.origin.method)


@public(
    ExportOptions,
    ReleaseOptions,
    ConvertOptions,
    reads=True,
    without=["to", "require", "title"],
    ignoring=RECIPE_OPTIONS,
)
def export(
    source: Source,
    to: str | None,
    output: FilePath,
    *,
    hepdata: Mapping[str, Any] | None = None,
    **options: Unpack[keywords.ExportKeywords],
) -> Conversion:
    """Writes a model for another program, or as a HEPData submission, as `hepsl convert` does.

    Args:
        source: The model, or where it is, as for `load`.
        to: Any value of `hepsl convert --to`, such as "pyhf", "hs3", "fastprof" or "hepdata". None takes the recipe's.
        output: The file, or the folder, to write.
        hepdata: What a submission says of the analysis, as under that key of a recipe, which it overrides.
        **options: How a full model is simplified first; and how the source is read, as for `load`.

    Returns:
        What was `.written`, and the `.loss`: how far the other program's likelihood is from this one.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([100], [[25]], observed=[106], signal=[20])
        >>> hepsl.export(sl, "pyhf", "exported.json").written[0]
        'exported.json'
    """
    require_writable(Path(output).parent, is_folder=True)
    return converting.convert(job_of(source, {**options, "to": to}, hepdata), output)


@public(ValidationOptions, reads=True, ignoring=RECIPE_OPTIONS)
def validate(
    full: Source,
    simplified: Source,
    *,
    seed: int | None = None,
    junit: FilePath | None = None,
    **options: Unpack[keywords.ValidateKeywords],
) -> Validation:
    """Compares a record with its full model, on that model's signal and on others.

    Args:
        full: The full model, or where it is, as for `load`.
        simplified: The record, or where it is.
        seed: Seed of the toys, and of the signals that are generated.
        junit: A file to write the verdict to, as JUnit XML.
        **options: The tolerances; and how the full model is read, as for `load`.

    Returns:
        `.passed`, and else the `.failures`. A validation that fails raises nothing.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> full = hepsl.load("example/recipe.yaml")
        >>> hepsl.validate(full, hepsl.convert(full, "slls"), skip_reuse=True).verdict
        'PASSED (partial)'
    """
    result = validating.validate(job_of(full, {**options, "seed": seed}).on_default_workers(), simplified)
    if junit is not None:
        write_file(junit, junit_xml([result]))
    return result


@public(ReleaseOptions, ValidationOptions, ConvertOptions, reads=True, ignoring=RECIPE_OPTIONS)
def release(
    source: Source,
    output: FilePath,
    *,
    hepdata: Mapping[str, Any] | None = None,
    **options: Unpack[keywords.ReleaseKeywords],
) -> Release:
    """Converts, validates, and writes the records, a HEPData submission and a report.

    Args:
        source: The full model or a recipe, as for `load`.
        output: The folder to write to.
        hepdata: What a submission says of the analysis, as under that key of a recipe, which it overrides.
        **options: The `forms`, the tolerances and how records are made; and how the source is read.

    Returns:
        `.passed`, and the `.validations` and `.records` by form.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> release = hepsl.release("example/recipe.yaml", "out", forms="slls", skip_reuse=True)
        >>> release.passed, list(release.records)
        (True, ['slls'])
    """
    return releasing.release(job_of(source, options, hepdata).on_default_workers(), output)


@public(CombineOptions)
def combine(
    records: Sequence[Source], *, output: FilePath | None = None, **options: Unpack[keywords.CombineKeywords]
) -> Likelihood:
    """SLLS records, or SL records, as one.

    Args:
        records: Two or more records, or where they are. No event may be counted in two of them.
        output: A .json or .yaml file to write the record to, as `save` does.
        **options: Which parameters the records have in common, and a `prefix` for the channels of each.

    Returns:
        The combined record.

    Examples:
        >>> import hepsl
        >>> jets = hepsl.sl_from_arrays([10], [[4]], observed=[12], signal=[4], bins=["jets"])
        >>> leptons = hepsl.sl_from_arrays([20], [[9]], observed=[18], signal=[3], bins=["leptons"])
        >>> hepsl.combine([jets, leptons]).bins
        ('jets', 'leptons')
    """
    if isinstance(records, str | Mapping) or not isinstance(records, Sized) or len(records) < 2:
        raise InputError("a combination needs two records or more")
    models = [model_of(job_of(source, {})) for source in records]
    return _saved(combining.combine(models, CombineOptions.of(options)), output)


@public(PruneOptions, ValidationOptions, ConvertOptions, reads=True, ignoring=RECIPE_OPTIONS)
def prune(
    source: Source,
    *,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    **options: Unpack[keywords.PruneKeywords],
) -> Pruning:
    """Drops nuisance parameters, merges channels or adds up bins, and validates again.

    Args:
        source: A record, or a full model to make an SLLS of first, as for `load`.
        output: A .json or .yaml file to write the smaller record to, as `save` does.
        plot: A .png, .svg or .pdf file for the source's pulls and impacts.
        **options: What to `drop`, `merge` or `aggregate`, or a `budget`; the tolerances; and how the source is read.

    Returns:
        The smaller `.record`, what was `.dropped`, and its `.validation`.

    Examples:
        >>> import hepsl
        >>> sl = hepsl.sl_from_arrays([10, 20], [[4, 1], [1, 9]], observed=[12, 18], signal=[4, 8])
        >>> hepsl.prune(sl, aggregate={"all": "bin*"}, skip_reuse=True).record.bins
        ('all',)
    """
    job = job_of(source, {name: value for name, value in options.items() if name not in PruneOptions.names()})
    result = plotted(
        lambda: pruning.prune(job, PruneOptions.among(options)), plot, lambda found: found.ranking
    )
    _saved(result.record, output)
    return result


@public(
    ReleaseOptions,
    ParallelOptions,
    ConvertOptions,
    reads=True,
    without=["require", "add_to", "patch", "signal"],
    ignoring=RECIPE_OPTIONS,
)
def grid(
    source: Source,
    output: FilePath = "grid",
    *,
    hepdata: Mapping[str, Any] | None = None,
    **options: Unpack[keywords.GridKeywords],
) -> GridResult:
    """Full and simplified CLs and limits for every patch of a patchset, with exclusion contours.

    Args:
        source: A pyhf workspace without signal, or a recipe, as for `load`.
        output: The folder to write to. A run that was interrupted resumes from it.
        hepdata: What a submission says of the analysis, as under that key of a recipe, which it overrides.
        **options: The `patchset`; the `forms` and how they are made; `workers` or `scheduler`.

    Returns:
        The `.points`, those that `.failed`, and the `.contours` by model.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> grid = hepsl.grid("example/workspace.json", "grid", patchset="example/patchset.json", forms="sl")
        >>> grid.models
        ('full', 'sl')
    """
    return gridding.grid(job_of(source, options, hepdata), output)


def _saved(record: Likelihood, output: FilePath | None) -> Likelihood:
    if output is not None:
        converting.save(record, output)
    return record
