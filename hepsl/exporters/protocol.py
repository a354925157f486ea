"""What an exporter is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from hepsl.options import Options

if TYPE_CHECKING:
    from hepsl.converters.fidelity import Reference
    from hepsl.converters.probes import Background, Probes
    from hepsl.converters.records.signal_yields import Signal
    from hepsl.models.likelihood import Likelihood

OwnOptions = TypeVar("OwnOptions", bound=Options)
Loss = dict[str, float | None]


class Exporter(Protocol):
    """One format. The name of its entry point is its value of `--to`."""

    @property
    def options(self) -> type[Options]:
        """Its own options, which become flags and keywords. `Options` itself if it has none."""

    @property
    def file_name(self) -> str:
        """The output's name where the user gives none, as on the service. A folder's ends in .zip."""

    def export(self, request: ExportRequest[Any]) -> Exported:
        """Writes nothing itself. An `InputError` says why the format cannot hold the model."""


@dataclass(frozen=True)
class Exported:
    """What is to be written, and what was lost on the way."""

    content: bytes | Mapping[str, bytes]
    """One file, or a folder's files by their relative paths. An output that ends in .zip gets those as an archive."""
    loss: Loss = field(default_factory=dict)
    """How far the exported likelihood's results are from the source's. Empty if that was not measured."""
    beside: bool = False
    """Whether the output names one of the files, and not their folder."""


@dataclass(frozen=True)
class ExportRequest(Generic[OwnOptions]):
    """One export. Its public part is `model`, `simplified`, `output`, `options` and `forms`."""

    output: Path
    """Where the result will go, for a format that depends on the name."""
    options: OwnOptions
    """The values of the exporter's own options, checked."""
    forms: tuple[str, ...]
    """What the user chose with `--forms`, of "sl" and "slls". Empty without a choice."""
    source: ExportSource
    as_source: Callable[[Likelihood], ExportSource]
    """Makes a record the source that a loss is measured against."""
    patched: Callable[[Likelihood], PatchedRecords]
    """Gives a record each signal of `--patchset`."""

    @property
    def model(self) -> Likelihood:
        """The source as it was read: a full model or a record."""
        return self.source.model

    def simplified(self, form: str) -> Likelihood:
        """The model as a record, made with the user's options. It is not validated.

        Args:
            form: "sl", "slls", or "measurement" for the summary.
        """
        return self.source.converted(form)


class ExportSource(Protocol):
    """A model, with the signals and the answers that an export of it is compared on."""

    model: Likelihood
    has_signal: bool
    full: Likelihood
    """The model with its own signal, or else with the stand-in `borrowed`."""
    borrowed: Signal | None
    signal_name: str

    @property
    def is_measurement(self) -> bool: ...

    @property
    def reference(self) -> Reference: ...

    @property
    def background(self) -> Background: ...

    @property
    def probes(self) -> Probes: ...

    def converted(self, form: str) -> Likelihood: ...


@dataclass(frozen=True)
class PatchedRecords:
    """A record with each signal of a patchset, by the patch's name."""

    models: Mapping[str, Likelihood] = field(default_factory=dict)
    values: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    """Each patch's coordinates, which `labels` names."""
    labels: tuple[str, ...] = ()
