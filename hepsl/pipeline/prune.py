"""Makes a record smaller, and validates it again."""

from dataclasses import dataclass
from typing import Any

from hepsl.converters.options import ConvertOptions
from hepsl.converters.prune import dropped, within_budget
from hepsl.converters.prune_measurement import within_measurement_budget
from hepsl.converters.records.regroup import aggregated, merged
from hepsl.converters.records.scope import without_validation
from hepsl.converters.roles import matching
from hepsl.diagnostics import as_json, collecting
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import listing
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.impacts import ImpactResult, impacts
from hepsl.models.blinded import with_blinding_of
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job, stated_value
from hepsl.pipeline.options import PruneOptions
from hepsl.pipeline.validate import validated
from hepsl.validation.options import ValidationOptions
from hepsl.validation.result import Validation

_DEFAULT_BUDGET = 0.01


@dataclass(frozen=True)
class Pruning(Displayed):
    """A smaller record, with what was dropped and its validation."""

    record: Likelihood
    dropped: tuple[str, ...]
    budget: float | None
    sizes: dict[str, dict[str, int]]
    limit_before: float | None
    """Of the source, before any bins were added up. None for a measurement, and without a signal."""
    ranking: ImpactResult
    validation: Validation
    """Against the source with the same bins as the result, within the budget if one is set."""

    @property
    def passed(self) -> bool:
        return not self.validation.failures

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "dropped": list(self.dropped),
            "budget": self.budget,
            **self.sizes,
            "limit_before": self.limit_before,
            "ranking": self.ranking.to_dict()["impacts"],
            "validation": self.validation.to_dict(),
            **as_json(self.diagnostics),
        }

    def tables(self) -> list[DisplayTable]:
        rows: list[list[Any]] = [
            [what, f"{size['before']} → {size['after']}"] for what, size in self.sizes.items()
        ]
        rows += [
            ["dropped", listing(self.dropped)],
            ["budget", self.budget],
            ["limit of the source", self.limit_before],
        ]
        return [DisplayTable("Pruned", ["", ""], rows), *self.validation.tables()]


def prune(job: Job, options: PruneOptions) -> Pruning:
    """A full model is converted to an SLLS first."""
    source = Analysis(job)
    record = original = source.model if source.model.is_record else source.converted("slls")
    source.note_idle_options()
    budget = (
        options.budget
        if options.budget is not None or options.drop or options.merge or options.aggregate
        else _DEFAULT_BUDGET
    )
    with collecting() as found:
        for step, groups in ((merged, options.merge), (aggregated, options.aggregate)):
            for group in groups:
                record = step(record, group.name, group.value)
                record = with_blinding_of(record, [original])
        values = {name: value for name, value in job.values.items() if name in ValidationOptions.names()}
        analysis = Analysis(Job(record, {"limit_tolerance": budget, **values}))
        # What was pruned is judged against what it was before, whatever that is.
        analysis.is_full_model = True
        names = matching(options.drop, record.droppable(), "nuisance parameter, or partition of an SL,")
        if budget is not None and analysis.is_measurement:
            names += within_measurement_budget(record, budget, names, job.options(ConvertOptions).seed)
        elif budget is not None:
            alone = job.options(ValidationOptions).skip_reuse
            names += within_budget(
                analysis.full, analysis.reference, budget, names, None if alone else analysis.training
            )
        pruned = dropped(record, names)
    stated = {name: stated_value(value) for name, value in options.changed().items()}
    pruned = without_validation(pruned.inheriting(record)).with_diagnostics(found)
    pruned = pruned.with_origin(pruned={**stated, "budget": budget, "dropped": names})
    if options.merge or options.aggregate:
        # Patches address the channels and bins that were there before.
        pruned = pruned.replace(outline=None)
    sizes = {
        "parameters": {"before": len(original.parameters), "after": len(pruned.parameters)},
        "bins": {"before": len(original.bins), "after": len(pruned.bins)},
    }
    return Pruning(
        pruned,
        tuple(names),
        budget,
        sizes,
        Asymptotics(original).observed_limit() if source.has_signal and not analysis.is_measurement else None,
        impacts(analysis.full),
        validated(analysis, pruned),
        diagnostics=pruned.diagnostics,
    )
