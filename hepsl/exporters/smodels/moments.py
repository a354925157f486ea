"""An SL's moments, in a state that SModelS can compute with.

SModelS solves Eqs. 2.9–2.12 of arXiv:1809.05548 for b, c and ρ as they stand, and inverts ρ. hepsl needs no
inverse, and repairs moments that have no solution. So a record that is sound here can give any number there.
"""

from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord

_LEAST_EIGENVALUE = 1e-4
"""Of ρ. In trials with SModelS 3.2.1, limits were off by up to 0.6% at 1e-6, by 27% at 1e-8, and by any factor at 0."""
_LEAST_SKEWNESS = 1e-4
"""SModelS divides by c for ρ. At this skewness its rounding error, about 1e-7, is well below that eigenvalue."""


def smodels_moments(record: SLRecord) -> SLRecord:
    """`record` has only m1, m2, m3 and the data. What SModelS can take is left exactly as it is."""
    if record.m3 is None or not record.m3.any():
        return _invertible(replace(record, m3=None))
    m3, cubes = record.m3, np.diag(record.m2) ** 1.5
    if (symmetric := np.abs(m3) < _LEAST_SKEWNESS * cubes).any():
        note(
            "moments_regularised",
            f"SModelS cannot mix skewed and symmetric bins, so a skewness of {_LEAST_SKEWNESS:g} is written "
            f"for {listing(np.array(record.bins)[symmetric].tolist())}",
        )
        m3 = np.where(symmetric, _LEAST_SKEWNESS * cubes, m3)
    repaired = sum(group.moments()[1] for group in SLModel(replace(record, m3=m3)).groups.values())
    return _invertible(replace(record, m3=np.where(m3**2 >= 8 * cubes**2, repaired, m3)))


def _invertible(record: SLRecord) -> SLRecord:
    """With (1 − ε)ρ + ε·1 for a ρ that is singular, or nearly so. Each bin keeps its three moments."""
    unit = np.eye(len(record.bins))
    # A record of bare moments has one group, unless it has no uncertainty at all.
    for group in SLModel(record).groups.values():
        if np.linalg.eigvalsh(group.rho)[0] < _LEAST_EIGENVALUE:
            note(
                "moments_regularised",
                "the bins' fluctuations have a singular correlation matrix ρ, which SModelS inverts, so its "
                f"correlations are written smaller by {_LEAST_EIGENVALUE:.2%}",
            )
            rho = (1 - _LEAST_EIGENVALUE) * group.rho + _LEAST_EIGENVALUE * unit
            m2 = replace(group, root=np.linalg.cholesky(rho)).moments()[0]
            return replace(record, m2=np.where(unit, record.m2, m2))
    return record
