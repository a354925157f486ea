"""The simplified likelihood with linearised systematics: arXiv:2301.05676.

It is a binned model whose samples have only exact factors in the parameters of interest and `Impacts`,
and whose constraints are all Gaussian. Each nuisance parameter's `init` is the expansion point.
"""

from dataclasses import replace

from hepsl.models.binned import BinnedModel
from hepsl.models.spec import Impacts, ModelSpec


class SLLSModel(BinnedModel):
    kind = "slls"

    def __init__(self, spec: ModelSpec, *, exponential: bool | None = False, one_step: bool = False) -> None:
        """`exponential` says whether yields follow Eq. 6 and not Eq. 2. None leaves that to each sample."""
        if exponential is None:
            forms = {m.exponential for _, s in spec.samples() for m in s.modifiers if isinstance(m, Impacts)}
            exponential = None if len(forms) > 1 else True in forms
        self.exponential = exponential
        self.one_step = one_step
        super().__init__(spec if exponential is None else _with_yield_form(spec, exponential))

    def _rebuilt(self, spec: ModelSpec) -> "SLLSModel":
        return SLLSModel(spec, exponential=self.exponential, one_step=self.one_step)


def _with_yield_form(spec: ModelSpec, exponential: bool) -> ModelSpec:
    channels = []
    for channel in spec.channels:
        samples = []
        for sample in channel.samples:
            modifiers = [
                replace(m, exponential=exponential) if isinstance(m, Impacts) else m for m in sample.modifiers
            ]
            samples.append(replace(sample, modifiers=tuple(modifiers)))
        channels.append(replace(channel, samples=tuple(samples)))
    return replace(spec, channels=tuple(channels))
