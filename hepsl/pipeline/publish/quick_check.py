"""One cheap comparison of a converted record with its source. It finds gross faults, and is no validation."""

import numpy as np

from hepsl.converters.records.scope import OutOfScope
from hepsl.diagnostics import Diagnostic, collecting
from hepsl.errors import HepslError
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.rays import Neighbourhood
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis

_FAR = 0.1
"""A relative error of a limit, or of √t."""
_STEP = 2.0
"""In standard deviations from a measurement's best fit."""
_MOST_PARAMETERS = 10


def checked_record(analysis: Analysis, form: str) -> Likelihood:
    """The record of that form, with a warning if it is far from the source."""
    record = analysis.converted(form)
    if analysis.model.kind in (form, "measurement"):
        return record
    is_measured = form == "measurement" or analysis.is_measurement
    # What the trial fits have to say is not said of the record.
    with collecting():
        fault = _of_measurement(analysis, record) if is_measured else _of_search(analysis, record)
    if fault is None:
        return record
    text = (
        f"in a quick comparison with its source, {fault}; `hepsl release` validates it, and says what to try"
    )
    return record.with_diagnostics([Diagnostic.warning("conversion_far_off", text)])


def _of_search(analysis: Analysis, record: Likelihood) -> str | None:
    if analysis.reference.problem is not None:
        return None
    try:
        found = analysis.reference.mismatch(analysis.with_full_signal(record))
    except OutOfScope:
        # It refuses that signal, and so gives no wrong number for it.
        return None
    if found.problem is not None:
        return f"the {record.kind.upper()} gives no limit ({found.problem})"
    if max(abs(found.observed), abs(found.expected)) <= _FAR:
        return None
    return (
        f"the {record.kind.upper()}'s observed limit is off by {found.observed:+.0%}, "
        f"and its expected limit by {found.expected:+.0%}"
    )


def _of_measurement(analysis: Analysis, record: Likelihood) -> str | None:
    """At points on either side of the best fit, along the profiles of some parameters."""
    around = Neighbourhood(analysis.full, analysis.reference.profile.best())
    # An SL calls its only parameter of interest mu.
    names = (
        around.names
        if record.kind != "sl"
        else tuple(record.parameters.names[at] for at in record.parameters.pois)
    )
    if len(names) != len(around.names) or any(name not in record.parameters for name in names):
        return None
    directions = around.covariance[:: -(-len(names) // _MOST_PARAMETERS)]
    rays = around.rays(list(range(len(names))), np.vstack([directions, -directions]), np.array([_STEP**2]))
    points = rays.points(np.minimum(_STEP, rays.room))
    full = around.profile(around.names).at(points).t
    is_usable = (full > 0.5) & (full < np.inf)
    try:
        own = JointProfile(record, held=[record.parameters.index(name) for name in names]).at(points).t
    except HepslError as error:
        return f"the record cannot be fitted ({error})"
    errors = np.abs(np.sqrt(np.maximum(own[is_usable], 0) / full[is_usable]) - 1)
    if not np.isfinite(errors).all():
        return "the record cannot be fitted within two standard deviations of the best fit"
    if errors.max(initial=0) <= _FAR:
        return None
    return f"the record's √t is off by up to {errors.max():.0%}, two standard deviations from the best fit"
