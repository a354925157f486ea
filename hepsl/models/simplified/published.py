"""A measurement that was read from an experiment's own tables."""

from functools import cached_property

from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.summary import MeasuredMoments, SummaryModel
from hepsl.models.simplified.summary_record import Summary


class PublishedMeasurement(SummaryModel):
    def __init__(self, summary: Summary, record: SLRecord) -> None:
        self.record = record
        """The moments of the same values (Eq. 4.5 of arXiv:1809.05548), which a summary does not hold."""
        super().__init__(summary)

    @cached_property
    def moments(self) -> SLModel:
        return MeasuredMoments(self.record).inheriting(self)
