"""Records as they are written, and read back: what is validated is what is published."""

from collections.abc import Sequence

from hepsl.errors import HepslError
from hepsl.formats.documents import parse_json
from hepsl.models.likelihood import Likelihood
from hepsl.parallel import ParallelOptions, meanwhile
from hepsl.pipeline.analysis import Analysis
from hepsl.progress import progress
from hepsl.readers.own_formats.records import read_sl, read_slls
from hepsl.writers.documents import to_json
from hepsl.writers.records import record_document


def as_stored(record: Likelihood) -> tuple[Likelihood, bytes]:
    """The model read back from the record's bytes, and those."""
    text = to_json(record_document(record))
    document = parse_json(text, f"the {record.kind} record")
    return read_sl(document) if record.kind == "sl" else read_slls(document), text.encode()


def stored_records(
    analysis: Analysis, forms: Sequence[str]
) -> tuple[dict[str, Likelihood], dict[str, bytes], dict[str, HepslError]]:
    """The records by form, their files by name, and the error of each form that could not be made."""

    def made(some: Sequence[str]) -> dict[str, tuple[Likelihood, bytes] | HepslError]:
        found: dict[str, tuple[Likelihood, bytes] | HepslError] = {}
        for form in some:
            try:
                found[form] = as_stored(analysis.converted(form))
            except HepslError as error:
                found[form] = error
        return found

    progress("Converting", 0, 1)
    if len(forms) > 1 and analysis.model.kind not in forms and not analysis.is_measurement:
        # Both forms learn from these.
        _ = analysis.training.yields_only
    with meanwhile(lambda: made(forms[1:]), analysis.job.options(ParallelOptions)) as others:
        results = {**made(forms[:1]), **others()}
    progress("Converting", 1, 1)
    stored = {form: one for form, one in results.items() if not isinstance(one, HepslError)}
    errors = {form: one for form, one in results.items() if isinstance(one, HepslError)}
    return (
        {form: one[0] for form, one in stored.items()},
        {f"{form}.json": one[1] for form, one in stored.items()},
        errors,
    )
