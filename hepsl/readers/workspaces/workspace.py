"""Models that remember their pyhf workspace, so that pyhf can referee them and other patches can be tried."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.diagnostics import collecting, note, warn
from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import ASIMOV_EXPORT
from hepsl.models.blinding import Blinding
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Impacts
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.provenance import Provenance
from hepsl.models.spec import ModelSpec, Sample
from hepsl.readers.options import ReadOptions
from hepsl.readers.protocol import Source
from hepsl.readers.workspaces.absent_data import with_placeholders
from hepsl.readers.workspaces.histfactory import (
    choose_measurement,
    poi_names,
    pyhf_misreads,
    workspace_to_spec,
)
from hepsl.readers.workspaces.outline import is_signal, outlined, require_same_background
from hepsl.readers.workspaces.patches import Patch, PatchMisfitError, PatchSet, read_patches, read_patchset
from hepsl.readers.workspaces.slips import (
    modifier_names,
    note_idle_patches,
    note_spare_observations,
    note_unmatched_settings,
    require_no_misspelt_poi,
    require_signal_in_patches,
)

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class WorkspaceSource:
    name: str
    base: Json
    measurement: str | None
    patchset: PatchSet | None
    provenance: dict[str, str]
    background_names: frozenset[str] | None = None
    """Where `base` is an outline: the modifiers of the background, if the record says."""

    @cached_property
    def digests(self) -> dict[str, str]:
        return {algorithm: digest(self.base, algorithm) for algorithm in ("sha256", "md5")}

    def modifiers_of_background(self, poi: str) -> frozenset[str]:
        samples = [s for c in self.base["channels"] for s in c["samples"] if not is_signal(s, poi)]
        return frozenset(modifier_names(samples))

    @cached_property
    def outline(self) -> Json | None:
        """What a record keeps for patches to apply to it: the workspace without the background's systematics."""
        try:
            measurement = choose_measurement(self.base, self.measurement)
            poi = measurement["config"]["poi"]
            channels = [
                {**c, "samples": [outlined(s, poi) for s in c["samples"]]} for c in self.base["channels"]
            ]
            background = self.modifiers_of_background(poi)
        except (KeyError, TypeError, InputError):
            # Only the patched workspace has to be whole.
            return None
        return {
            "digests": self.digests,
            "measurement": measurement["name"],
            "outline": {**self.base, "channels": channels},
            "background_modifiers": sorted(background),
        }


class WorkspaceModel(BinnedModel):
    patched: Json
    """The workspace as it was read, after its patches."""

    def __init__(self, source: WorkspaceSource, patches: tuple[Patch, ...]) -> None:
        try:
            workspace, absent, spec = _patched(source, patches)
            with naming(source.name):
                super().__init__(spec)
        except InputError as error:
            raise _blamed(error, source, patches) from None
        if problem := pyhf_misreads(workspace):
            warn("differs_from_pyhf", f"{problem}; here each bin has its own")
        is_asimov = any(entry["name"] == ASIMOV_EXPORT for entry in workspace["measurements"])
        self.workspace_source, self.patches, self.patched = source, patches, workspace
        self.workspace = None if problem else workspace
        self.patch_digests = tuple(patch.digest() for patch in patches)
        named = zip(patches, self.patch_digests, strict=True)
        self.origin = Provenance(
            source=source.provenance, patches=[{"name": one.name, "sha256": sha256} for one, sha256 in named]
        )
        self.blinding = Blinding(tuple(self.rows) if is_asimov else (), absent=tuple(absent))
        self.outline = source.outline

    def _rebuilt(self, spec: ModelSpec) -> BinnedModel:
        other = object.__new__(WorkspaceModel)
        vars(other).update(
            vars(BinnedModel(spec)),
            workspace_source=self.workspace_source,
            workspace=self._workspace_of(spec),
            patches=self.patches,
            patch_digests=self.patch_digests,
            patched=self.patched,
        )
        return other

    def _workspace_of(self, spec: ModelSpec) -> Json | None:
        """Samples that are unchanged keep their JSON; a plain new signal gets its own."""
        if self.workspace is None:
            return None
        entries = [sample for channel in self.workspace["channels"] for sample in channel["samples"]]
        known = {id(sample): entry for (_, sample), entry in zip(self.spec.samples(), entries, strict=True)}
        parameters = {parameter.name: parameter for parameter in spec.parameters}
        channels = []
        for channel in spec.channels:
            samples = [
                known.get(id(sample)) or _plain_signal(sample, parameters) for sample in channel.samples
            ]
            if not samples or None in samples:
                return None
            channels.append({"name": channel.name, "samples": samples})
        return {**self.workspace, "channels": channels}


def read(source: Source, options: ReadOptions) -> WorkspaceModel:
    return read_workspace(source.file, source.document, options, source.folder, source.origin())


def read_workspace(
    file: File, document: Any, options: ReadOptions, folder: Folder | None, origin: dict[str, str]
) -> WorkspaceModel:
    """A workspace with the patches that the options name.

    Args:
        file: Where the workspace is from. Its patches are looked for beside it.
        document: The workspace.
        options: They name the measurement, the patchset and the patches.
        folder: The archive that the file came from, if any.
        origin: The `source` of the model's provenance.
    """
    patchset = read_patchset(options, file, folder)
    source = WorkspaceSource(file.name, document, options.measurement, patchset, origin)
    if patchset is not None:
        patchset.verify(source.digests, options.ignore_digest)
    model = WorkspaceModel(source, read_patches(options, patchset, file, folder))
    with naming(" + ".join([file.name, *(patch.file or patch.name for patch in model.patches)])):
        _check_measurement(model, options)
    return model


def _patched(source: WorkspaceSource, patches: tuple[Patch, ...]) -> tuple[Json, list[str], ModelSpec]:
    """The patched workspace, its channels that have no data, and its specification."""
    workspace = source.base
    for patch in patches:
        workspace = patch.applied_to(workspace)
    with naming(source.name):
        workspace, absent = with_placeholders(workspace)
        spec = workspace_to_spec(workspace, source.measurement)
        if any(p.fixed and p.name in spec.pois for p in spec.parameters):
            note(
                "poi_freed",
                f"the measurement fixes the parameter of interest '{spec.pois[0]}'; it is left free here",
            )
            spec = spec.with_free_pois()
    return workspace, absent, spec


def _blamed(error: InputError, source: WorkspaceSource, patches: tuple[Patch, ...]) -> InputError:
    """The error, under the name of the last patch without which it does not arise, if there is one."""
    if isinstance(error, PatchMisfitError):
        return error
    for count in reversed(range(len(patches))):
        try:
            # This reading is only a trial, so what it notes is dropped.
            with collecting(), naming(source.name):
                BinnedModel(_patched(source, patches[:count])[2])
        except InputError as earlier:
            if earlier.args == error.args:
                continue
        return InputError(f"{patches[count].place}: {str(error).removeprefix(f'{source.name}: ')}")
    return error


def _check_measurement(model: WorkspaceModel, options: ReadOptions) -> None:
    source, workspace = model.workspace_source, model.patched
    config = choose_measurement(workspace, source.measurement)["config"]
    known = set(modifier_names(workspace["channels"]))
    pois = [name for name in poi_names(config["poi"]) if name]
    if source.patchset is not None and not model.patches:
        known.update(modifier_names([patch.operations for patch in source.patchset.patches.values()]))
    if pois and not model.spec.pois and options.poi is None and known.isdisjoint(pois):
        require_no_misspelt_poi(workspace, config, pois)
    if pois and model.patches and options.poi is None:
        require_signal_in_patches(source.base, workspace, pois)
    note_unmatched_settings(config, known, pois)
    note_spare_observations(source.base, workspace)
    note_idle_patches(source.base, workspace, model.patches, source.measurement)
    if options.signal and model.patches and model.spec.pois:
        note("unused_read_option", "--signal replaces the signal of the patch")


def record_source(record: Likelihood, options: ReadOptions) -> WorkspaceSource:
    """The outline of the workspace that a record came from, with the patchset that the options name."""
    kept = record.outline
    if kept is None and record.origin.luminosity is not None:
        raise InputError(
            "this record is a projection, and a patch holds yields at the first luminosity; "
            "use --signal with yields at the new one, or give the workspace with --luminosity"
        )
    if not isinstance(kept, dict) or not all(
        isinstance(kept.get(key), dict) for key in ("outline", "digests")
    ):
        raise InputError(
            "this record was not made from a workspace, so no patch applies to it",
            advice="use --signal",
            options=["signal"],
        )
    patchset = read_patchset(options)
    if patchset is not None:
        patchset.verify(kept["digests"], options.ignore_digest)
    names = kept.get("background_modifiers")
    known = frozenset(map(str, names)) if isinstance(names, list) else None
    return WorkspaceSource(
        "the record's workspace", kept["outline"], kept.get("measurement"), patchset, {}, known
    )


def donor(source: WorkspaceSource, patches: tuple[Patch, ...]) -> BinnedModel:
    """A model with the patches' signal, for a record. A patch that touches the background is refused."""
    try:
        model = WorkspaceModel(source, patches)
    except PatchMisfitError as error:
        # An outline lacks the background's modifiers, so a patch that suits the workspace may miss them here.
        steps = [step for patch in patches for step in patch.operations if isinstance(step, dict)]
        if any("/modifiers/" in str(step.get("path")) for step in steps):
            raise InputError(
                f"{error}. If it changes a modifier of the background, a record cannot follow it; "
                "apply it to the workspace"
            ) from None
        raise
    require_same_background(source.base, model.patched, patches, source.measurement, source.background_names)
    return model


def donor_for_record(record: Likelihood, options: ReadOptions) -> BinnedModel:
    source = record_source(record, options)
    return donor(source, read_patches(options, source.patchset))


def _plain_signal(sample: Sample, parameters: dict[str, Parameter]) -> Json | None:
    modifiers: list[Json] = []
    for modifier in sample.modifiers:
        names = list(dict.fromkeys(modifier.names()))
        factor = modifier.as_expression()
        if factor and factor.name and not parameters[factor.name].constraint:
            modifiers.append({"name": names[0], "type": "normfactor", "data": None})
            continue
        if not isinstance(modifier, Impacts):
            return None
        for name in names:
            if parameters[name].constraint != Constraint() or parameters[name].init:
                return None
            own = np.array(modifier.parameters) == name
            shift = np.bincount(modifier.bins[own], modifier.values[own], len(sample.yields))
            data = {"lo_data": (sample.yields - shift).tolist(), "hi_data": (sample.yields + shift).tolist()}
            modifiers.append({"name": name, "type": "histosys", "data": data})
    return {"name": sample.name, "data": sample.yields.tolist(), "modifiers": modifiers}
