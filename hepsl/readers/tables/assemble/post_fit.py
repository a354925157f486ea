"""Asks whether a background was fitted to the very data beside it, where its words or its numbers suggest that."""

import numpy as np

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats import table_labels
from hepsl.models.simplified.post_fit import MOST_DATA_SHARE, before_fit, data_share, post_fit_odds
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.readers.tables.readings import Reading, doubt, on_trial
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.table import UnsettledError
from hepsl.vocabulary import Term, says

_SUSPECT_ODDS = np.log(20)
_APART = Reading("independent of these data", {"no_post_fit": True})
_FITTED = Reading("fitted to these very data, which would count twice", {"post_fit": True})


def question_post_fit(record: SLRecord, roles: Roles) -> None:
    if record.observed is None or not roles.background or roles.held_signal:
        return
    first = roles.background[0]
    if first.column.qualifier(table_labels.LIKELIHOOD) is not None:
        return
    is_called_so = _is_called_post_fit(roles)
    if not is_called_so and post_fit_odds(record) < _SUSPECT_ODDS:
        return
    why = (
        "is called post-fit" if is_called_so else "lies closer to the data than its errors lead one to expect"
    )
    subject = f"the background of {first}, which {why},"
    try:
        with on_trial():
            before_fit(record)
    except InputError:
        if not is_called_so:
            return
        is_asimov = np.array_equal(record.observed, record.m1)
        if not is_asimov and (record.m1 > 0).all() and data_share(record) < MOST_DATA_SHARE:
            raise UnsettledError(
                f"{subject} may be {_APART}, so say if it is. If it was fitted to them, they would count twice, and "
                "that fit cannot be undone: give the background from before it"
            ).between([_APART.settings]) from None
        warn(
            "post_fit_background",
            f"{subject} cannot have been fitted to all of these data. Any bin that the fit did use counts "
            "twice: leave those out with --skip-bin, and say that the rest are independent with --no-post-fit",
        )
        return
    doubt(subject, _APART, _FITTED)


def _is_called_post_fit(roles: Roles) -> bool:
    """The nearest words decide: the column's, then those of its table, and then the matrix's."""
    levels = [
        [
            text
            for p in roles.background
            for text in (p.column.name, *(value for _, value in p.column.qualifiers))
        ],
        [piece.table.name for piece in roles.background],
        [piece.table.description[:2000] for piece in roles.background],
        [
            text
            for one in roles.matrices
            for text in (one.header, one.table.name, one.table.description[:2000])
        ],
    ]
    for texts in levels:
        if any(says(text, Term.POST_FIT, Term.PRE_FIT) for text in texts):
            return any(says(text, Term.POST_FIT) for text in texts)
    return False
