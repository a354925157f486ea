"""The full model of each patch, from a background that is read once."""

from contextlib import suppress
from dataclasses import replace

from hepsl.converters.records.signals import with_signal_samples
from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.models.background import background_spec
from hepsl.models.binned import BinnedModel
from hepsl.models.compiler import compiling_on_demand
from hepsl.models.spec import ModelSpec
from hepsl.pipeline.loading.load import adjusted
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.histfactory import workspace_to_spec
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.workspace import WorkspaceModel, WorkspaceSource, donor

_KEPT_OPTIONS = (
    "control_region",
    "signal_region",
    "channel",
    "poi_range",
    "signal_uncertainty",
    "fix",
    "bound",
    "luminosity",
    "statistical_errors",
    "systematic_errors",
)


class PatchBuilder:
    def __init__(self, source: WorkspaceSource, options: ReadOptions) -> None:
        self._source = WorkspaceSource(source.name, source.base, source.measurement, None, source.provenance)
        self._options = ReadOptions.of({k: v for k, v in options.changed().items() if k in _KEPT_OPTIONS})
        self._blinding = replace(self._options, blind=options.blind)
        self._outline = WorkspaceSource(
            source.name, (source.outline or {}).get("outline", {}), source.measurement, None, {}
        )
        self._background: ModelSpec | None = None
        with suppress(InputError), collecting():
            self._background = background_spec(workspace_to_spec(source.base, source.measurement))

    def __call__(self, patch: Patch) -> BinnedModel:
        return self.with_donor(patch)[0]

    def with_donor(self, patch: Patch) -> tuple[BinnedModel, BinnedModel]:
        """The full model, and one with the same signal that may be much quicker to evaluate: the patched outline."""
        # The source's own data are blinded already, but not those that a patch brings.
        brings_data = any(
            isinstance(step, dict) and "value" in step and str(step.get("path")).startswith("/observations")
            for step in patch.operations
        )
        options = self._blinding if brings_data else self._options
        with collecting() as found:
            patched, outline = self._quickly(patch) or (WorkspaceModel(self._source, (patch,)), None)
            model = adjusted(patched, "workspace", options, is_one_of_many=True)
        full = model.as_binned().with_diagnostics(found)
        if outline is None or options.changed().keys() - {"control_region", "signal_region"}:
            return full, full
        # Its patch is known to leave the background alone.
        return full, outline.replace(patches=(), patch_digests=())

    def _quickly(self, patch: Patch) -> tuple[BinnedModel, BinnedModel] | None:
        """None for a patch that does more than add a signal and remove channels."""
        paths = [
            str(step.get("path")).split("/") if isinstance(step, dict) else [] for step in patch.operations
        ]
        if self._background is None or not all(
            path[1:2] == ["channels"] and len(path) <= 5 for path in paths
        ):
            return None
        with suppress(InputError):
            outline = donor(self._outline, (patch,))
            signal = outline.spec
            known = {parameter.name: parameter for parameter in self._background.parameters}
            clash = any(
                p.name in known and bool(p.constraint) != bool(known[p.name].constraint)
                for p in signal.parameters
            )
            names = {channel.name for channel in self._background.channels}
            if not clash and all(channel.name in names for channel in signal.channels):
                with compiling_on_demand():
                    return BinnedModel(with_signal_samples(self._background, signal, signal)), outline
        return None
