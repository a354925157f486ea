"""Whether a model's data were observed, or are an expectation that stands in for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.likelihood import Likelihood, Self

ASIMOV_EXPORT = "blinded_asimov_data"
"""What names the measurement of a blinded export, in formats that call all data observed."""


def blinded(model: Likelihood) -> tuple[str, ...]:
    """The channels, or the bins of an SL, whose data must never be shown as observed."""
    if not model.has_data:
        return tuple(model.bins)
    names = model.blinding.regions
    if not names:
        return ()
    return tuple(filter(set(names).__contains__, model.regions()))


def name_if_blinded(entry: dict[str, Any], record: Likelihood) -> None:
    """Marks an export of the record by the name of this entry, which is all that such formats leave free."""
    if blinded(record):
        entry["name"] = ASIMOV_EXPORT
        note(
            "blinding_not_exported",
            f"the exported file has no place for blinded data; only the name '{ASIMOV_EXPORT}' in it marks them",
        )


def with_blinding_of(record: Self, sources: Sequence[Likelihood], prefixes: Sequence[str] = ()) -> Self:
    """For a record that is made from these models, whose names may have gained `prefixes`.

    Whatever is not known by its name to hold real data counts as blinded.
    """
    if not any(map(blinded, sources)):
        return record
    real = set()
    for source, prefix in zip(sources, prefixes or [""] * len(sources), strict=True):
        bins, hidden = source.binned().bins, set(blinded(source))
        real |= {
            prefix + bins[row]
            for name, rows in source.regions().items()
            if name not in hidden
            for row in rows
        }
    names = [
        name
        for name, rows in record.regions().items()
        if not real.issuperset(record.bins[row] for row in rows)
    ]
    injected = {key: value for source in sources for key, value in source.blinding.injected.items()}
    # An SL may have absorbed all the blinded channels, and then rests on them everywhere.
    regions = tuple(names or record.regions())
    return record.replace(blinding=replace(record.blinding, regions=regions, injected=injected))


def blinding_note(model: Likelihood) -> str | None:
    """What stands in for the data, in a sentence. None if all are real."""
    names = blinded(model)
    if not names:
        return None
    signal = " and ".join(f"{name} = {value:g}" for name, value in model.blinding.injected.items())
    what = "an expectation" + (f" with a signal of {signal}" if signal else "")
    where = "" if len(names) == len(model.regions()) else f" in {listing(names)}"
    return f"blinded: there are no data{where}, and {what} stands in for them. No result is an observed one"
