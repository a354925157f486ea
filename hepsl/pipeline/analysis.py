"""A full model, with the signal that its records are tuned on and judged by."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.records.signals import Signal, background_of, signal_of, with_signal, with_signal_from
from hepsl.converters.sl.convert import to_sl
from hepsl.converters.slls.convert import to_slls
from hepsl.errors import HepslError, InputError
from hepsl.inference.profile import Profile
from hepsl.messages import collecting_notes
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.job import Job
from hepsl.pipeline.load import model_of
from hepsl.pipeline.patching import PatchBuilder
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.workspace import WorkspaceSource
from hepsl.validation.reuse import probe_signals
from hepsl.version import __version__

_SAMPLED_PATCHES = 9
_INHERITED = ("source", "patches", "workspace")


class Analysis:
    """A model without a signal borrows one: a typical patch's yields, or else the flat probe."""

    def __init__(self, job: Job) -> None:
        self.job, self.model = job, model_of(job)
        self.workspace: WorkspaceSource | None = getattr(self.model, "workspace_source", None)
        self.has_signal = bool(self.model.parameters.pois)
        self.borrowed: Signal | None = None
        self.notes = list(self.model.notes)
        provenance = self.model.provenance
        own = " + ".join(patch["name"] for patch in provenance.get("patches", ()))
        self.signal_name = str(provenance.get("signal") or own or "the model's own")
        self.full = self.model if self.has_signal else self._with_borrowed_signal()

    @cached_property
    def reference(self) -> Reference:
        return Reference(Profile(self.full))

    @property
    def patches(self) -> list[Patch]:
        return (
            list(self.workspace.patchset.patches.values())
            if self.workspace and self.workspace.patchset
            else []
        )

    @cached_property
    def build_patch(self) -> PatchBuilder:
        assert self.workspace is not None
        return PatchBuilder(self.workspace, self.job.options(ReadOptions))

    def converted(self, form: str) -> Likelihood:
        """The record of one form, with its provenance. A source of that form is its own record."""
        options = self.job.options(ConvertOptions)
        # Data that the model cannot give are an error in any form.
        self.reference.profile.best()
        shaping = set(options.changed()) - {"seed"}
        with collecting_notes() as notes:
            if form == "sl" and isinstance(self.model, SLModel):
                record = self._restated(self.model, options)
            elif (
                form == "slls"
                and self.model.kind == "slls"
                and not shaping & {"slls_method", "expansion", "yields", "profiling"}
            ):
                record = self.model.with_data(self.model.observations.counts)
            else:
                record = (
                    to_sl(self.reference, options, self.has_signal)
                    if form == "sl"
                    else to_slls(self.reference, options)
                )
                record = record if self.has_signal else background_of(record)
                inherited = {key: value for key, value in self.model.provenance.items() if key in _INHERITED}
                record.provenance = {
                    **inherited,
                    **record.provenance,
                    "signal": None,
                    "tuned_on": self.signal_name,
                }
        record.notes = tuple(dict.fromkeys([*self.notes, *notes, *record.notes]))
        stated = self.job.stated_options(ReadOptions, ConvertOptions)
        made = {"version": __version__, "options": stated, "seed": options.seed}
        record.provenance = {"method": "as given", **record.provenance, **made}
        if self.has_signal:
            record.provenance = {**record.provenance, "signal": self.signal_name}
        return record

    def with_full_signal(self, record: Likelihood) -> Likelihood:
        """The record, with the signal of `full` unless it has that already."""
        if self.borrowed is not None:
            return with_signal(record, self.borrowed)
        if record.parameters.pois and not self._signal_differs(record.provenance):
            return record
        donor = self.full.binned()
        return (
            with_signal_from(record, donor)
            if isinstance(donor, BinnedModel)
            else with_signal(record, signal_of(donor))
        )

    def _signal_differs(self, provenance: Mapping[str, Any]) -> bool:
        """Only a signal that the user named replaces a record's own, and only if the record names another."""
        named = self.signal_name != "the model's own" and self.job.options(ReadOptions).changed().keys() & {
            "patch",
            "signal",
        }
        return bool(named) and provenance.get("signal") not in (None, self.signal_name)

    @staticmethod
    def _restated(model: SLModel, options: ConvertOptions) -> Likelihood:
        if options.partition or options.keep or options.sl_method != "auto":
            raise InputError(
                "the source is an SL already, so --sl-method, --partition and --keep have nothing to work on"
            )
        record = model.record
        if options.symmetric:
            record = replace(
                record, m3=None, partitions=tuple(replace(part, m3=None) for part in record.partitions)
            )
        return model.with_record(record)

    def _with_borrowed_signal(self) -> Likelihood:
        background = self.model
        typical = self._typical_patch()
        if typical is None:
            self.signal_name, self.borrowed = "flat", probe_signals(background)["flat"]
        else:
            name, donor = typical
            self.signal_name, self.borrowed = (
                f"the yields of {name}",
                Signal(donor.bins, signal_of(donor).yields),
            )
            assert isinstance(background, BinnedModel)
            dropped = [channel for channel in background.rows if channel not in donor.rows]
            if dropped:
                self.notes.append(
                    f"the patches remove {', '.join(dropped)}, so the records leave them out too"
                )
                kept = (channel for channel in background.spec.channels if channel.name in donor.rows)
                background = background.with_spec(background.spec.with_channels(kept))
        with collecting_notes():
            return with_signal(background, self.borrowed)

    def _typical_patch(self) -> tuple[str, BinnedModel] | None:
        """Of an even sample of the patches, the one whose shape is nearest to their mean."""
        patches, donors = self.patches, {}
        for at in np.unique(np.linspace(0, len(patches) - 1, _SAMPLED_PATCHES).round()) if patches else ():
            with suppress(HepslError), collecting_notes():
                donor = self.build_patch(patches[int(at)])
                yields = signal_of(donor).on(self.model.bins).yields / np.sqrt(
                    self.model.observations.counts + 1
                )
                if yields.any():
                    donors[patches[int(at)].name] = donor, yields / np.linalg.norm(yields)
        if not donors:
            return None
        mean = np.mean([shape for _, shape in donors.values()], axis=0)
        name = max(donors, key=lambda name: donors[name][1] @ mean)
        return name, donors[name][0]
