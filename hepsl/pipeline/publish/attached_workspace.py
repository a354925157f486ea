"""The small pyhf workspace of a submission, by which the site's searches find it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hepsl.converters.probes import Background
from hepsl.errors import HepslError, InputError
from hepsl.exporters.pyhf.export import read_back, small_workspace
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis
from hepsl.validation.options import ValidationOptions
from hepsl.validation.result import FORM_NAMES, Validation
from hepsl.validation.unseen import MOST_WITHIN, SignalSet
from hepsl.writers.documents import to_json
from hepsl.writers.hepdata.scope import workspace_scope

_MOST_BINS = 200
"""Its size grows with their square."""


@dataclass(frozen=True)
class AttachedWorkspace:
    data: bytes | None
    remark: str
    """How well it does, or else why there is none."""


def attached_workspace(
    analysis: Analysis, records: Mapping[str, Likelihood], validations: Mapping[str, Validation]
) -> AttachedWorkspace:
    """From the SL if there is one: it is much the quicker, and like the workspace it is made for plain yields."""
    form = "sl" if "sl" in records else "slls"
    uses = validations[form].uses.values() if form in validations else ()
    generated = next((use.probes for use in uses if use.decides), None)
    try:
        if analysis.is_measurement:
            raise InputError("it is made for limits, and this is a measurement")
        record = records[form]
        _require_suitable(record)
        workspace = small_workspace(record)
        model = read_back(workspace)
        errors = np.zeros(0) if generated is None else _errors(analysis, record, model, generated)
        tolerance = analysis.job.options(ValidationOptions).limit_tolerance
        if (within := int((errors <= tolerance).sum())) < MOST_WITHIN * len(errors):
            raise InputError(
                f"only {within} of {len(errors)} generated signals are within {100 * tolerance:g}% with it"
            )
    except HepslError as error:
        return AttachedWorkspace(None, f"no pyhf workspace is attached to the submission: {error}")
    if not analysis.is_full_model:
        errors = errors[:0]
    remark = workspace_scope(
        FORM_NAMES[form], errors, int(analysis.training_for(record).probes.in_signal_region.sum())
    )
    return AttachedWorkspace(to_json(workspace).encode(), remark)


def _require_suitable(record: Likelihood) -> None:
    if blinded(record):
        raise InputError("pyhf cannot mark data as blinded")
    if len(record.bins) > _MOST_BINS:
        raise InputError(f"it would not be small, with over {_MOST_BINS} bins")


def _errors(analysis: Analysis, record: Likelihood, workspace: BinnedModel, generated: SignalSet) -> Array:
    """Against the full model's limits, which the validation has. The workspace keeps the order of the bins."""
    signals = analysis.training_for(record).probes.judging(uncertain=False)
    rows = [
        row for row in generated.signals if row.name in signals and row.limit.full and row.median_limit.full
    ]
    background = Background(workspace)
    if background.limits is None:
        raise InputError("its background cannot give the data")
    if not rows:
        return np.zeros(0)
    found = background.observed_and_median(Background(record).rows(signals[row.name] for row in rows))
    full = np.array([(row.limit.full, row.median_limit.full) for row in rows])
    errors = np.abs(found / full - 1).max(axis=1)
    return np.where(np.isfinite(errors), errors, np.inf)
