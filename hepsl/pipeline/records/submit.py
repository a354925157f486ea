"""Puts records into a HEPData submission, with what is attached to them."""

from collections.abc import Mapping
from typing import Any

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.pipeline.job import Job
from hepsl.pipeline.options import ReleaseOptions
from hepsl.writers.hepdata import Submission
from hepsl.writers.hepdata.submission import Pictures, require_metadata


def new_submission(job: Job) -> Submission:
    """Empty, or the one that --add-to names."""
    path = job.options(ReleaseOptions).add_to
    require_metadata(job.hepdata)
    if path is None:
        return Submission()
    opened = files.open_path(path)
    if not isinstance(opened, files.Folder):
        raise InputError(f"--add-to takes a submission's folder or archive, and {path} is neither")
    # Reading it all now marks it as input, which no output may overwrite.
    files.digest([opened])
    return Submission(opened)


def metadata_of(job: Job) -> dict[str, Any]:
    return {**job.hepdata, **({"m3_label": True} if job.options(ReleaseOptions).m3_label else {})}


def add_records(
    submission: Submission,
    records: Mapping[str, Likelihood],
    stored: Mapping[str, bytes],
    job: Job,
    pictures: Pictures | None = None,
) -> None:
    sl, slls = records.get("sl"), records.get("slls")
    submission.add(
        sl if isinstance(sl, SLModel) else None,
        slls if isinstance(slls, SLLSModel) else None,
        {f"{form}.json": stored[f"{form}.json"] for form in records},
        metadata_of(job),
        pictures=pictures,
    )
