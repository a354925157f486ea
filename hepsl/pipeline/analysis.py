"""A full model, with what its records may learn from and what they are judged on."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.options import ConvertOptions
from hepsl.converters.probes import Background, Probes
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.records.signals import with_signal, with_signal_from
from hepsl.converters.roles import control_bin_choices, signal_region_mask, with_roles_of
from hepsl.converters.sl.choice import best_sl
from hepsl.converters.sl.convert import to_sl
from hepsl.converters.sl.matching import MOST_BINS
from hepsl.converters.slls.convert import to_slls
from hepsl.converters.summary import summary_of
from hepsl.converters.training import TrainingSet
from hepsl.diagnostics import Diagnostic, collecting, distinct
from hepsl.errors import HepslError, InputError
from hepsl.inference.checks import check_bounds
from hepsl.inference.fitting import best_fit
from hepsl.inference.goodness import Goodness, goodness_of_fit
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded, with_blinding_of
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.validated import NO_FULL_MODEL
from hepsl.pipeline.binning import with_stated_binning
from hepsl.pipeline.inference.checks import low_counts
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.load import model_of
from hepsl.pipeline.loading.patch_builder import PatchBuilder
from hepsl.pipeline.loading.patches import background_change
from hepsl.progress import track
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces.patches import Patch
from hepsl.readers.workspaces.workspace import WorkspaceSource
from hepsl.version import __version__

_MOST_TRAINING_PATCHES = 60
_SAMPLED_PATCHES = 5
_OWN_SIGNAL = "the model's own"
_SL_OPTIONS = {"sl_method", "symmetric", "moment_toys", "partition", "keep"}
_SLLS_OPTIONS = {"slls_method", "expansion", "yields", "profiling", "exact", "accuracy"}


class Analysis:
    """`full` has a signal in any case: the model's own, or a stand-in that no record learns from."""

    def __init__(self, job: Job) -> None:
        self.job, self.model = job, with_stated_binning(model_of(job), job.hepdata)
        self.workspace: WorkspaceSource | None = getattr(self.model, "workspace_source", None)
        self.has_signal = bool(self.model.parameters.pois)
        origin = self.model.origin
        from_tables = (origin.source or {}).get("format") == "hepdata"
        self.is_full_model = not (self.model.is_record or origin.method or from_tables)
        """False for tables and records, even with a prediction in place of their parameters."""
        self._purpose = job.options(ConvertOptions).as_
        if self._purpose == "measurement" and not self.has_signal:
            raise InputError(
                "a measurement needs a parameter of interest",
                advice="give a signal, or name one with --poi",
                options=["signal", "poi"],
            )
        self._made: set[str] = set()
        self.borrowed: Signal | None = None
        self.diagnostics = list(self.model.diagnostics)
        self.signal_name = origin.signal or " + ".join(origin.patch_names) or _OWN_SIGNAL
        self.full = self._source = self.model
        self._shows_roles = self.model.binned()
        if self.has_signal:
            self._source = with_roles_of(self.model.binned(), self.model)
        else:
            self._borrow_signal()

    @cached_property
    def reference(self) -> Reference:
        return Reference(Profile(self.full), purpose=self._purpose if self.has_signal else "search")

    @cached_property
    def on_bounds(self) -> list[Diagnostic]:
        """On the parameters that rest on a bound, in the fits that the results rest on."""
        profile, fits = self.reference.profile, {}
        with suppress(HepslError):
            fits["the best fit"] = profile.best().x
            if not self.is_measurement:
                fits["the fit without signal"] = profile.at(0.0).x
                fits["the fit at the limit"] = profile.at(self.reference.limit).x
        # A limit takes no notice of the bounds of its own parameter.
        return check_bounds(self.full, fits, [] if self.is_measurement else [profile.poi])

    @cached_property
    def goodness(self) -> tuple[Goodness | None, list[Diagnostic]]:
        """Of the model itself: a stand-in signal may not help it to fit. None without real data."""
        if blinded(self.model) or not self.model.has_data:
            return None, []
        with suppress(HepslError):
            best = self.reference.profile.best() if self.has_signal else best_fit(self.model)
            return goodness_of_fit(self.model, best.x)
        return None, []

    @property
    def findings(self) -> tuple[Diagnostic, ...]:
        """What a validation says of the source."""
        found = []
        if not self.is_full_model:
            text = f"the source is itself simplified, so its records are {NO_FULL_MODEL}"
            found.append(Diagnostic.note("no_full_model", text))
        return distinct(self.diagnostics, self.on_bounds, self.goodness[1], found)

    @property
    def stand_in_events(self) -> float | None:
        """The yield at μ = 1 of the signal that stands in, if one does."""
        return None if self.borrowed is None else float(self.borrowed.yields.sum())

    @property
    def unvalidated_findings(self) -> tuple[Diagnostic, ...]:
        """For a job that does not validate: the model's own findings, those on bounds, and a warning of low counts."""
        profile = self.reference.profile
        counts: list[Diagnostic] = []
        with suppress(HepslError):
            if not self.is_measurement:
                counts = low_counts(profile, profile.at(0.0).x, self.reference.limit, "limit")
        return distinct(self.diagnostics, self.on_bounds, counts)

    @property
    def is_measurement(self) -> bool:
        return self.has_signal and self.reference.is_measurement

    @cached_property
    def background(self) -> Background:
        return Background(self._source.binned().without_signal())

    @cached_property
    def probes(self) -> Probes:
        mask = signal_region_mask(self.background.model)
        return Probes(self.background, mask, self.job.options(ConvertOptions).seed)

    @cached_property
    def training(self) -> TrainingSet:
        return TrainingSet(self.background, self.probes, self._training_models)

    @property
    def trains_sl(self) -> bool:
        """Whether an SL has few enough bins to learn from signals."""
        return not self.is_measurement and self.probes.in_signal_region.sum() <= MOST_BINS

    def training_for(self, record: Likelihood) -> TrainingSet:
        """With the signal regions that this record has, since an SL may have absorbed other bins than usual."""
        background = self.background.model
        if record.kind != "sl" or not background.has_channels:
            return self.training
        return self.training.absorbing(set(background.bins) - set(record.bins))

    @cached_property
    def own_yields(self) -> Signal | None:
        """The model's own signal without its uncertainties."""
        if not self.has_signal:
            return None
        signal = signal_of(self.model).on(self.background.model.bins)
        return Signal(signal.bins, signal.yields)

    @property
    def patches(self) -> list[Patch]:
        return (
            list(self.workspace.patchset.patches.values())
            if self.workspace and self.workspace.patchset
            else []
        )

    @cached_property
    def training_patches(self) -> list[Patch]:
        """Every fourth at most, and never the model's own."""
        own = self.model.origin.patch_names
        return _evenly(
            [patch for patch in self.patches[3::4] if patch.name not in own], _MOST_TRAINING_PATCHES
        )

    @cached_property
    def build_patch(self) -> PatchBuilder:
        assert self.workspace is not None
        return PatchBuilder(self.workspace, self.job.options(ReadOptions))

    def converted(self, form: str) -> Likelihood:
        """The record of one form, with its provenance. A source of that form is its own record."""
        options = self.job.options(ConvertOptions)
        self._made.add(form)
        # Data that the model cannot give are an error in any form.
        self.reference.profile.best()
        record: Likelihood
        with collecting() as found:
            if form == "measurement":
                record = summary_of(self.model, options.partition, self.job.hepdata)
            elif form == "sl" and isinstance(self.model, SummaryModel):
                record = self._restated(self.model.moments, options)
            elif form == "sl" and isinstance(self.model, SLModel):
                record = self._restated(self.model, options)
            elif form == self.model.kind and not _SLLS_OPTIONS & set(options.changed()):
                record = self.model
            else:
                record = self._with_source(self._simplified(form, options))
        record = record.with_origin(
            method=record.origin.method or "as given",
            signal=self.signal_name if self.has_signal else record.origin.signal,
            version=__version__,
            options=self.job.stated_options(ReadOptions, ConvertOptions),
            seed=options.seed,
        )
        return record.replace(
            diagnostics=distinct(self.diagnostics, self.on_bounds, found, record.diagnostics)
        )

    def note_idle_options(self) -> None:
        """For the end of a job: the options of the conversions that it did not make."""
        if "slls" not in self._made:
            self.job.note_idle(_SLLS_OPTIONS, "where no SLLS is made")
        if "sl" not in self._made:
            for_summary = {"partition"} if "measurement" in self._made else set()
            self.job.note_idle(_SL_OPTIONS - for_summary, "where no SL is made")
        elif self.job.options(ConvertOptions).sl_method != "toys":
            self.job.note_idle(["moment_toys"], "without --sl-method toys")

    def with_full_signal(self, record: Likelihood) -> Likelihood:
        """The record, with the signal of `full` unless it has that already."""
        if self.borrowed is not None:
            return with_signal(record, self.borrowed)
        if record.parameters.pois and not self._signal_differs(record):
            return record
        donor = self.full.binned()
        if donor.has_channels and record.is_record:
            return with_signal_from(record, donor.as_binned())
        return with_signal(record, signal_of(donor))

    def _simplified(self, form: str, options: ConvertOptions) -> Likelihood:
        if form == "sl":
            return best_sl(
                self._sl_choices, lambda training: to_sl(self._source, self.reference, training, options)
            )
        return to_slls(self._source, self.reference, None if self.is_measurement else self.training, options)

    @cached_property
    def _sl_choices(self) -> list[TrainingSet]:
        """One for each set of bins that an SL might absorb."""
        if not (self._shows_roles.has_channels and self.trains_sl):
            return [self.training]
        return [self.training.absorbing(bins) for bins in control_bin_choices(self._shows_roles.as_binned())]

    @property
    def _never_absorbed(self) -> Array:
        """The bins in which a stand-in signal suits any SL that may be chosen."""
        masks = [training.probes.in_signal_region for training in self._sl_choices]
        shared = np.all(masks, axis=0)
        return shared if shared.any() else masks[0]

    def _with_source(self, record: Likelihood) -> Likelihood:
        """A new record, with what it keeps of the model that it is made from."""
        model, outline = self.model, self.model.outline
        if outline and background_change(model):
            text = "the patch changes more than the signal, so other patches do not apply to this record"
            record, outline = (
                record.with_diagnostics([Diagnostic.note("patch_changes_background", text)]),
                None,
            )
        record = with_blinding_of(record, [model]).replace(outline=outline)
        return record.with_origin(
            source=model.origin.source,
            patches=model.origin.patches,
            luminosity=model.origin.luminosity,
            binning=model.origin.binning,
            training=[] if self.is_measurement else [patch.name for patch in self.training_patches],
        )

    def _training_models(self) -> dict[str, BinnedModel]:
        models = {}
        for patch in track(self.training_patches, "Reading the training patches"):
            with suppress(HepslError):
                model = self.build_patch(patch)
                if (
                    model.spec.pois
                    and model.bins == self.background.model.bins
                    and not background_change(model)
                ):
                    models[patch.name] = model
        return models

    def _signal_differs(self, record: Likelihood) -> bool:
        """Only a signal that the user named replaces a record's own, and only if the record names another."""
        given = self.job.options(ReadOptions).changed().keys() & {"patch", "signal"}
        named = self.signal_name != _OWN_SIGNAL and bool(given)
        return named and record.origin.signal not in (None, self.signal_name)

    @staticmethod
    def _restated(model: SLModel, options: ConvertOptions) -> Likelihood:
        if options.partition or options.keep or options.sl_method != "auto":
            raise InputError(
                "the source is an SL already, so --sl-method, --partition and --keep have nothing to work on"
            )
        if not options.symmetric:
            return model.with_record(model.record)
        record = model.with_record(model.record.covariance_only())
        if record.validated is None or model.record.m3 is None:
            return record
        return record.replace(validated=record.validated.only_for("covariance"))

    def _borrow_signal(self) -> None:
        """The signal-region yields of a typical patch, or else a flat signal."""
        typical = self._typical_patch()
        background = self.model
        if typical is None:
            self._source = with_roles_of(background.binned(), background)
            self.signal_name, self.borrowed = "flat", self.probes.on(self._never_absorbed).flat()
        else:
            name, donor = typical
            background = background.as_binned()
            dropped = [channel for channel in background.rows if channel not in donor.rows]
            if dropped:
                self.diagnostics.append(
                    Diagnostic.note(
                        "patch_removes_bins",
                        f"the patches remove {', '.join(dropped)}, so the records leave them out too",
                    )
                )
                kept = (channel for channel in background.spec.channels if channel.name in donor.rows)
                background = background.with_spec(background.spec.with_channels(kept))
            self._source, self._shows_roles = with_roles_of(background.binned(), donor), donor
            yields = signal_of(donor).on(background.bins).yields * self._never_absorbed
            self.signal_name, self.borrowed = f"the yields of {name}", Signal(background.bins, yields)
            if not yields.any():
                self.signal_name, self.borrowed = "flat", self.probes.on(self._never_absorbed).flat()
        self.full = with_signal(self._source, self.borrowed)

    def _typical_patch(self) -> tuple[str, BinnedModel] | None:
        """Of an even sample of the patches that are not for training, the one whose shape is nearest to their mean."""
        donors, training = {}, {patch.name for patch in self.training_patches}
        for patch in _evenly(
            [patch for patch in self.patches if patch.name not in training], _SAMPLED_PATCHES
        ):
            with suppress(HepslError):
                donor = self.build_patch(patch)
                yields = signal_of(donor).on(self.model.bins).yields / np.sqrt(
                    self.model.observations.counts + 1
                )
                if yields.any() and set(donor.bins) <= set(self.model.bins):
                    donors[patch.name] = donor, yields / np.linalg.norm(yields)
        if not donors:
            return None
        mean = np.mean([shape for _, shape in donors.values()], axis=0)
        name = max(donors, key=lambda name: donors[name][1] @ mean)
        return name, donors[name][0]


def _evenly(patches: Sequence[Patch], most: int) -> list[Patch]:
    positions = np.linspace(0, len(patches) - 1, min(most, len(patches))).round().astype(int)
    return [patches[at] for at in positions.tolist()]
