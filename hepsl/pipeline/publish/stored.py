"""Records as they are written, and read back: what is validated is what is published."""

from collections.abc import Sequence

from hepsl.errors import HepslError
from hepsl.formats.documents import parse_json
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.summary import SummaryModel
from hepsl.parallel import ParallelOptions, meanwhile
from hepsl.pipeline.analysis import Analysis
from hepsl.progress import progress
from hepsl.readers.own_formats.read import RECORD_READERS
from hepsl.writers.documents import to_json
from hepsl.writers.records import record_document
from hepsl.writers.summary import summary_document


def as_stored(record: Likelihood) -> tuple[Likelihood, bytes]:
    """The model read back from the record's bytes, and those."""
    text = to_json(summary_document(record) if isinstance(record, SummaryModel) else record_document(record))
    document = parse_json(text, f"the {record.kind} record")
    return RECORD_READERS[document["format"]](document), text.encode()


def stored_records(
    analysis: Analysis, forms: Sequence[str]
) -> tuple[dict[str, Likelihood], dict[str, bytes], dict[str, str]]:
    """The records by form, their files by name, and why the other forms could not be made."""

    def made(some: Sequence[str]) -> dict[str, tuple[Likelihood, bytes] | HepslError]:
        found: dict[str, tuple[Likelihood, bytes] | HepslError] = {}
        for form in some:
            try:
                found[form] = as_stored(analysis.converted(form))
            except HepslError as error:
                found[form] = error
        return found

    progress("Converting", 0, 1)
    if len(forms) > 1 and analysis.model.kind not in forms and analysis.trains_sl:
        # Both forms learn from these.
        _ = analysis.training.yields_only
    with meanwhile(lambda: made(forms[1:]), analysis.job.options(ParallelOptions)) as others:
        results = {**made(forms[:1]), **others()}
    progress("Converting", 1, 1)
    stored = {form: one for form, one in results.items() if not isinstance(one, HepslError)}
    errors = {form: one for form, one in results.items() if isinstance(one, HepslError)}
    if not stored:
        raise errors[forms[0]]
    return (
        {form: one[0] for form, one in stored.items()},
        {f"{form}.json": one[1] for form, one in stored.items()},
        {form: f"it could not be made: {error}" for form, error in errors.items()},
    )
