"""Chooses which bins an SL absorbs, where the evidence leaves a choice. Only training signals have a say."""

from collections.abc import Callable, Sequence
from math import inf

from hepsl.converters.training import TrainingSet
from hepsl.diagnostics import Diagnostic, collecting
from hepsl.errors import HepslError, listing
from hepsl.models.simplified.sl import SLModel
from hepsl.progress import track

_GOOD = 0.035
"""Within this, an SL will about pass its verdict. Absorbing more bins is always closer, and serves fewer signals."""
_BETTER = 0.7
"""A later choice has more doubtful roles, and must bring the error down to this share."""


def best_sl(choices: Sequence[TrainingSet], convert: Callable[[TrainingSet], SLModel]) -> SLModel:
    """The SL of the first choice, unless a later one is much better.

    Args:
        choices: A training set for each set of signal-region bins, the likeliest first.
        convert: Makes the SL for one.
    """
    if len(choices) == 1:
        return convert(choices[0])
    best, least, errors, failure = None, inf, [], None
    for training in track(choices, "Trying other control regions"):
        try:
            with collecting() as found:
                sl = convert(training)
        except HepslError as error:
            failure = failure or error
            continue
        # A choice with more bins has more unknowns, so the shapes that it was fitted to would flatter it.
        errors.append(training.held_out_error(SLModel(sl.record.moments_only())))
        if best is None or errors[-1] < _BETTER * least:
            best, least = sl.with_diagnostics(found), errors[-1]
        if least <= _GOOD:
            break
    if best is None:
        assert failure is not None
        raise failure
    if failure is None and least == errors[0]:
        return best
    absorbed = best.absorbed_regions.bins if best.absorbed_regions else ()
    text = (
        f"the SL absorbs {listing(absorbed, 6)} as control bins: of {len(errors)} choices that were tried, this "
        f"one is closest to the full model on training signals, within {least:.1%}"
    )
    return best.with_diagnostics([Diagnostic.note("control_bins_chosen", text)])
