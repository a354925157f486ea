"""What `profile` returns: t and its gradient at each of many points."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hepsl.diagnostics import Diagnostic, as_json
from hepsl.display import DisplayTable
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.results import Result
from hepsl.inference.signals.results import BAD_INPUT, FAILED, OK
from hepsl.models.arrays import Array

IMPOSSIBLE = "impossible"
_SHOWN = 10


@dataclass(frozen=True, eq=False)
class ProfileResult(Result):
    """The profile likelihood ratio at N points. A number that is not finite is null in JSON."""

    pois: tuple[str, ...]
    """The parameters of interest, in the order of the columns."""
    points: Array
    """(N, POIs)."""
    t: Array
    """(N,): −2 ln (L / L at the best fit), with the nuisance parameters profiled."""
    twice_nll: Array
    """(N,): −2 ln L, with all constants."""
    gradient: Array
    """(N, POIs): the derivative of t in each parameter of interest."""
    status: Array
    """(N,): "ok"; "impossible" where the model cannot give the data, and t is infinite; or "bad input" or
    "failed", where it is NaN."""
    best_fit: Array
    """(POIs,): where t is 0."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The other columns of a table of points."""

    def __len__(self) -> int:
        return len(self.t)

    def columns(self) -> dict[str, Array]:
        """Those of the CSV file, after the labels."""
        slopes = {f"dt/d{name}": column for name, column in zip(self.pois, self.gradient.T, strict=True)}
        found = {"t": self.t, "twice_nll": self.twice_nll, **slopes, "status": self.status}
        names = (f"input_{name}" if name in found else name for name in self.pois)
        return dict(zip(names, self.points.T, strict=True)) | found

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("best_fit", "points", "t", "twice_nll", "gradient")}
        return {
            "pois": list(self.pois),
            **{
                name: np.where(np.isfinite(one), one, np.array(None)).tolist() for name, one in arrays.items()
            },
            "status": self.status.tolist(),
            "labels": {name: list(map(str, cells)) for name, cells in self.labels.items()},
            **({"blinded": list(self.blinded)} if self.blinded else {}),
            **as_json(self.diagnostics),
        }

    def tables(self) -> list[DisplayTable]:
        rows = [[*self.points[at], self.t[at], self.status[at]] for at in range(min(len(self), _SHOWN))]
        return [DisplayTable(f"t at {len(rows)} of {len(self)} points", [*self.pois, "t", "status"], rows)]


def profile_points(profile: JointProfile, points: Array) -> ProfileResult:
    """A point that is not finite, or that fails, spoils no other."""
    model, sound = profile.model, np.isfinite(points).all(axis=1)
    fits = profile.at(points[sound])
    t, nll, gradient = (
        np.full(len(points), np.nan),
        np.full(len(points), np.nan),
        np.full(points.shape, np.nan),
    )
    t[sound], nll[sound], gradient[sound] = fits.t, fits.nll, fits.gradient
    status = np.select([~sound, np.isnan(t), np.isinf(t)], [BAD_INPUT, FAILED, IMPOSSIBLE], OK).astype(object)
    names, found = tuple(model.parameters.names[at] for at in profile.pois), []
    if counts := Counter(status[status != OK]):
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        level = Diagnostic.note if set(counts) == {IMPOSSIBLE} else Diagnostic.warning
        found.append(level("failed_points", f"some of the {len(points)} points have no finite t: {kinds}"))
    if (t < 0).any():
        text = "t is negative at some points outside the bounds, which fit better than any within them"
        found.append(Diagnostic.note("beyond_poi_range", text))
    twice_nll, best = 2 * (nll + model.constant()), profile.best.x[profile.pois]
    return ProfileResult(names, points, t, twice_nll, gradient, status, best, diagnostics=tuple(found))
