"""What a table's description says of the record's validation."""

from collections.abc import Sequence

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.post_fit import post_fit_statement
from hepsl.models.validated import NO_FULL_MODEL, ErrorSummary, Validated, ValidatedUse

_USES = {
    "yields": "signal-region yields, with the third moments",
    "covariance": "signal-region yields, with the covariance only",
    "patch": "a signal with its uncertainties and control-region yields, with the attached record",
    "any": "a signal with or without its uncertainties, with the attached record",
}
_SIGNALS = {"patches": "signal point", "probes": "generated signal"}
_ONE_BIN = "With one bin only one shape of yields exists, so none of those was new to it."
_OMITTING = (
    "Leaving out a signal's uncertainties and control-region yields itself moves the full model's limit"
)


def scope(record: Likelihood, *uses: str) -> str:
    """Sentences on each of `uses`, which are keys of the record's validated uses, and the caveats of the model."""
    found = record.validated
    if found is None:
        sentences = [f"This record is {NO_FULL_MODEL}."]
    else:
        sentences = ["WARNING: this record failed its validation."] if found.passed is False else []
        statement = found.statement()
        sentences += [statement] if statement else _of_search(record, found, uses)
        if "covariance" in uses and found.full_model and (found.measurement or found.partial):
            sentences.append("Its use with the covariance only was not validated.")
        if found.low_counts:
            sentences.append(f"Caveat: {found.low_counts.rstrip('.')}.")
    return " ".join(filter(None, [*sentences, post_fit_statement(record)]))


def _of_search(record: Likelihood, found: Validated, uses: Sequence[str]) -> list[str]:
    if found.partial:
        sentences = [
            "The validation is partial: the record was compared with the full model for one signal only, "
            "and nothing is known of others."
        ]
    else:
        sentences = [_of_use(use, found.uses.get(use)) for use in uses]
        if record.kind == "sl" and len(record.bins) == 1 and uses != ("patch",):
            sentences.append(_ONE_BIN)
    if found.stand_in:
        sentences.append(
            f"The model has no signal of its own. Its scan and limits were compared for {found.stand_in.rstrip('.')}."
        )
    if {"yields", "covariance"} & set(uses):
        amount = _sizes(found.omission) if found.omission else "an amount that was not measured"
        sentences.append(f"{_OMITTING} by {amount}.")
    return sentences


def workspace_scope(form: str, errors: Array, bins: int) -> str:
    """`errors` are those of the workspace's limits on generated signals in `bins` bins, if it was tried."""
    text = f"It is made from the {form}, for signal-region yields without uncertainties"
    if not len(errors):
        return f"{text}, and is {NO_FULL_MODEL}."
    worst = float(errors.max()) if np.isfinite(errors).all() else None
    figures = ValidatedUse(
        float(np.median(errors)), worst, kind="probes", judged=len(errors), unseen=bins > 1
    )
    return f"{text}: {_tried(figures)}." + f" {_ONE_BIN}" * (bins == 1)


def _of_use(use: str, figures: ValidatedUse | None) -> str:
    if figures is None:
        return f"Not validated for {_USES[use]}."
    start = "Validated for" if figures.passed else "WARNING: it failed its validation for"
    if not figures.judged:
        return f"{'Not validated for' if figures.passed else start} {_USES[use]}: no signal could be judged."
    text = f"{start} {_USES[use]}: {_tried(figures)}"
    if figures.changed_sides is not None:
        text += f", and {figures.changed_sides} of them change sides of CLs = 0.05"
    if figures.refused:
        text += f"; it refuses {figures.refused} more, as beyond what it can describe"
    return text + "."


def _tried(figures: ValidatedUse) -> str:
    signals = _SIGNALS.get(figures.kind, "signal") + "s" * (figures.judged != 1)
    return (
        f"on {figures.judged} {signals}{' not used to make it' * figures.unseen}, "
        f"the 95% CL limit differs from the full model's by {_sizes(figures)}"
    )


def _sizes(figures: ErrorSummary) -> str:
    median, worst = figures.median, figures.worst
    at_worst = f"{_size(worst)} at worst" if worst is not None else "without bound at worst (it has no limit)"
    return f"{_size(median)} at the median and {at_worst}"


def _size(share: float | None) -> str:
    if share is None:
        return "an unknown amount"
    return "less than 0.1%" if share < 0.001 else f"{share:.1%}"
