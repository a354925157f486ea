"""The simplified likelihood with linearised systematics: arXiv:2301.05676.

It is a binned model in which samples have `Impacts`, their slopes in most parameters, beside the modifiers that
are kept exact. Each nuisance parameter's `init` is the expansion point.
"""

from dataclasses import replace
from functools import cached_property

from hepsl.models.binned import BinnedModel
from hepsl.models.spec import Impacts, ModelSpec, Sample

SMALL_MODEL = 50
"""With no more parameters than this, a record is small as it is, and keeps all its samples and digits."""
POOL = "rest"
"""The name of a channel's sample that no factor multiplies, and that holds the small slopes of all others."""


def is_pool(sample: Sample) -> bool:
    """Whether it is a channel's `POOL`, with straight slopes and nothing else."""
    only = sample.modifiers[0] if sample.name == POOL and len(sample.modifiers) == 1 else None
    return isinstance(only, Impacts) and not (only.exponential or only.bend)


class SLLSModel(BinnedModel):
    kind = "slls"
    is_record = True

    def __init__(
        self,
        spec: ModelSpec,
        *,
        exponential: bool | None = False,
        one_step: bool = False,
        linearises_signals: bool = True,
        patch_digests: tuple[str, ...] = (),
    ) -> None:
        """An SLLS from its channels and parameters.

        Args:
            spec: Its description.
            exponential: Whether yields follow Eq. 6 and not Eq. 2. None leaves that to each sample.
            one_step: Whether profiling is one Gauss-Newton step from the expansion point.
            linearises_signals: Whether, if it `is_linear`, it stays so when a patch gives it a signal with
                small uncertainties. Otherwise that signal keeps its own modifiers.
            patch_digests: The patches that it was made with. It linearises their signal whatever its uncertainties.
        """
        if exponential is None:
            forms = {m.exponential for _, s in spec.samples() for m in s.impacts}
            exponential = None if len(forms) > 1 else True in forms
        self.exponential = exponential
        self.one_step = one_step
        self.linearises_signals, self.patch_digests = linearises_signals, patch_digests
        super().__init__(spec if exponential is None else _with_yield_form(spec, exponential))

    @cached_property
    def is_linear(self) -> bool:
        """Whether it has the paper's form: exact only in the parameters of interest, with Gaussian constraints."""
        spec = self.spec
        return all(p.constraint is None or p.constraint.kind == "gaussian" for p in spec.parameters) and all(
            spec.is_signal_norm(m) for _, s in spec.samples() for m in s.exact
        )

    def without_prefit(self) -> list[str]:
        """The nuisance parameters whose value before any fit it does not know."""
        return [
            p.name
            for p in self.spec.parameters
            if p.prefit is None and p.centre is None and not p.fixed and p.name not in self.spec.pois
        ]

    def with_mixed_forms(self, spec: ModelSpec) -> "SLLSModel":
        """As `with_spec`, but each sample keeps its own form of yields, and profiling is exact."""
        return self.replace(exponential=None, one_step=False)._rebuilt(spec).inheriting(self)

    def _rebuilt(self, spec: ModelSpec) -> "SLLSModel":
        return SLLSModel(
            spec,
            exponential=self.exponential,
            one_step=self.one_step,
            linearises_signals=self.linearises_signals,
            patch_digests=self.patch_digests,
        )


def _with_yield_form(spec: ModelSpec, exponential: bool) -> ModelSpec:
    channels = []
    for channel in spec.channels:
        samples = []
        for sample in channel.samples:
            # An unchanged sample stays the same object, by which a batch knows a shared background.
            is_same = all(m.exponential == exponential for m in sample.impacts)
            modifiers = (
                replace(m, exponential=exponential) if isinstance(m, Impacts) else m for m in sample.modifiers
            )
            samples.append(sample if is_same else replace(sample, modifiers=tuple(modifiers)))
        channels.append(replace(channel, samples=tuple(samples)))
    return replace(spec, channels=tuple(channels))
