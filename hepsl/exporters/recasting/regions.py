"""What every recasting program is told of an analysis, under names that all of their files can hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hepsl.models.arrays import Array

_UNSAFE = re.compile(r"\[\d+\]|([^A-Za-z0-9_.+-])")


@dataclass(frozen=True, eq=False)
class RecastAnalysis:
    name: str
    regions: Sequence[str]
    observed: Array
    m1: Array
    m2: Array
    m3: Array | None
    limits: Array
    """(regions, 2): the observed and expected limit on the signal's events, from each region alone. NaN if none."""

    @property
    def errors(self) -> Array:
        return self.m2.diagonal() ** 0.5


def safe_names(names: Sequence[str]) -> list[str]:
    """SModelS runs its values as Python, and CheckMATE splits its table at spaces. A bin's [index] can stay."""
    return unique_names(
        [_UNSAFE.sub(lambda found: "_" if found[1] else found[0], name) or "_" for name in names]
    )


def unique_names(names: Sequence[str]) -> list[str]:
    """Also on a disk that does not tell capitals from small letters."""
    found, seen = [], set()
    for name in names:
        while name.lower() in seen:
            name += "_"
        seen.add(name.lower())
        found.append(name)
    return found
