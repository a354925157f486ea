"""One directory shapes_<fit>, in events.

FitDiagnostics divides yields and data by the width of their bin, and a covariance by both widths. It does so even in
the histograms of all channels together, whose own bins have the width 1. SLinput.root is in events already.
"""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import BinAxis
from hepsl.readers.combine_fits import FITS
from hepsl.readers.histograms import RootFiles, axes_of
from hepsl.readers.root.histograms import dimensions

_LABEL = re.compile(r"(.+)_(\d{1,9})")
_WIDTHS = "total_bin_width"
_OF_SL_INPUT = {"total_covar", "total_M1", "total_M2", "total_M3"}


class FitShapes:
    """Its methods take an object's name without FitDiagnostics' `overall_`, and give None if it is not stored."""

    def __init__(self, root: RootFiles, path: str, fit: str) -> None:
        self._root, self._path, self.fit = root, path, fit
        self.directory = f"shapes_{fit}"
        self.place = f"{self.directory} of {path}"
        start = self.directory + "/"
        self._classes = {
            name.removeprefix(start): kind
            for name, kind in root.classes(path).items()
            if name.startswith(start)
        }
        self._templates = {
            name.partition("/")[0]: name
            for name, kind in self._classes.items()
            if "/" in name and dimensions(kind) == 1
        }
        """One histogram of each channel, for its edges."""
        self.channels = sorted(self._templates)
        self.is_in_events = not self.channels and not _OF_SL_INPUT.isdisjoint(self._classes)
        self.is_overall = self._stored("total_background") is not None or self.is_in_events
        """Whether it has the channels side by side. If not, they are joined here."""

    def __bool__(self) -> bool:
        return bool(self._classes)

    @cached_property
    def labels(self) -> list[str] | None:
        """Combine's, `<channel>_<bin from 0>`."""
        if self.is_overall:
            for name in ("total_background", "total_M1"):
                if (stored := self._stored(name)) and (labels := self._histogram_labels(stored)):
                    return labels
        if not self.channels:
            return None
        return [f"{one}_{at}" for one in self.channels for at in range(len(self.channel_widths(one)))]

    def bin_names(self, size: int) -> list[str]:
        """As a card's bins are named."""
        if self.labels is None:
            return [str(at) for at in range(size)]
        if len(self.labels) != size:
            raise InputError(f"{self.place} has {size} bins in all, but its channels have {len(self.labels)}")
        return [f"{found[1]}[{found[2]}]" if (found := _LABEL.fullmatch(one)) else one for one in self.labels]

    def channel_axes(self, channel: str) -> list[BinAxis]:
        return axes_of([self._root.histogram(self._path, self._full(self._templates[channel]))])

    def channel_widths(self, channel: str) -> Array:
        return self._positive(
            np.diff(self._root.histogram(self._path, self._full(self._templates[channel])).edges)
        )

    @cached_property
    def widths(self) -> Array | None:
        """What the bins of all channels are divided by. None if they are in events."""
        if self.is_in_events:
            return None
        if _WIDTHS in self._classes:
            return self._positive(self._root.histogram(self._path, self._full(_WIDTHS)).values)
        by_label = {
            f"{one}_{at}": width for one in self.channels for at, width in enumerate(self.channel_widths(one))
        }
        if self.labels is None or not by_label.keys() >= set(self.labels):
            raise InputError(
                f"{self.place} is per unit of bin width, but has neither {_WIDTHS} nor the directory of each channel, "
                "so the widths are unknown"
            )
        return np.array([by_label[label] for label in self.labels])

    def vector(self, name: str, power: int = 1) -> Array | None:
        """It was divided by the width to this `power`."""
        if stored := self._stored(name):
            values = self._values(stored)
        else:
            names = [f"{one}/{'data' if name == 'total_data' else name}" for one in self.channels]
            # A channel has no total of a kind of process that it lacks.
            if not (
                sum(one in self._classes for one in names) >= (len(names) if name == "total_data" else 1) > 0
            ):
                return None
            parts = [
                self._values(one) if one in self._classes else 0 * self.channel_widths(channel)
                for one, channel in zip(names, self.channels, strict=True)
            ]
            values = np.concatenate(parts)
        return values if self.widths is None else self._sized(values, name) * self.widths**power

    def matrix(self, name: str) -> Array | None:
        """Without one for all channels, those of the channels are its blocks."""
        if stored := self._stored(name):
            values = self._root.matrix(self._path, self._full(stored))[0]
        elif self.channels and all(f"{one}/{name}" in self._classes for one in self.channels):
            values = _block_diagonal(
                [self._root.matrix(self._path, self._full(f"{one}/{name}"))[0] for one in self.channels],
                self.place,
            )
        else:
            return None
        if not np.isfinite(values).all():
            raise InputError(f"{name} in {self.place} holds a value that is not a finite number")
        return (
            values if self.widths is None else self._sized(values, name) * np.outer(self.widths, self.widths)
        )

    @property
    def lacks_correlations(self) -> bool:
        """Between channels."""
        return len(self.channels) > 1 and not (self._stored("total_covar") or self._stored("total_M2"))

    def _stored(self, name: str) -> str | None:
        spellings = (name, f"overall_{name}", f"{name}_overall")
        return next((one for one in spellings if one in self._classes), None)

    def _full(self, name: str) -> str:
        return f"{self.directory}/{name}"

    def _histogram_labels(self, name: str) -> list[str] | None:
        return self._root.histogram(self._path, self._full(name)).labels

    def _values(self, name: str) -> Array:
        if self._classes[name].startswith("TGraph"):
            return self._root.graph(self._path, self._full(name))
        return self._root.histogram(self._path, self._full(name)).values

    def _sized(self, values: Array, name: str) -> Array:
        if self.widths is not None and len(values) != len(self.widths):
            raise InputError(
                f"{name} in {self.place} has {len(values)} bins, and there are {len(self.widths)} widths"
            )
        return values

    def _positive(self, widths: Array) -> Array:
        if not ((widths > 0) & (widths < 1e50)).all():
            raise InputError(f"{self.place} has bins with widths that are not valid: {listing(widths, 4)}")
        return widths


def bin_widths(root: RootFiles, path: str, name: str) -> Array | None:
    """What FitDiagnostics has divided an object's bins by. None if it is no such object, or is in events."""
    directory, *channel, own = (
        ["", ""] if "/" not in name.strip("/") else name.strip("/").partition(";")[0].split("/")
    )
    if directory not in (f"shapes_{fit}" for fit in FITS) or own == _WIDTHS or len(channel) > 1:
        return None
    shapes = FitShapes(root, path, directory.removeprefix("shapes_"))
    if channel:
        is_known = channel[0] in shapes.channels
        return shapes.channel_widths(channel[0]) if is_known else _own_widths(root, path, name)
    return shapes.widths


def _own_widths(root: RootFiles, path: str, name: str) -> Array:
    if dimensions(root.file(path).kind_of(name)) != 2:
        raise InputError(
            f"'{name}' of {path} is per unit of bin width, and no histogram beside it has the widths"
        )
    return np.diff(root.matrix(path, name)[2])


def _block_diagonal(blocks: Sequence[Array], place: str) -> Array:
    size, start = sum(map(len, blocks)), 0
    caps.require_at_most(size, caps.SL_BINS, f"{place}: the number of bins")
    matrix = np.zeros((size, size))
    for block in blocks:
        rows = slice(start, start := start + len(block))
        matrix[rows, rows] = block
    return matrix
