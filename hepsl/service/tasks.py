"""What each kind of job does. It runs in the folder of its uploads, and can read nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from hepsl.display import Displayed
from hepsl.errors import InputError
from hepsl.formats.atomic import write_file
from hepsl.pipeline.job import Job
from hepsl.pipeline.load import model_of
from hepsl.pipeline.options import ExportOptions
from hepsl.readers.options import ReadOptions
from hepsl.service.submission import refuse_server_options
from hepsl.service.uploads import kind_of, sources_of
from hepsl.writers.junit import junit_xml

_CONVERTED = {
    "sl": "sl.json",
    "slls": "slls.json",
    "hepdata": "hepdata.zip",
    "pyhf": "workspace.json",
    "fastprof": "fastprof.json",
    "hs3": "model.hs3.json",
    "smodels": "smodels.zip",
    "madanalysis": "analysis.info",
    "checkmate": "checkmate.zip",
}


def perform(request: dict[str, Any], output: Path) -> Displayed:
    kind, values = request["kind"], dict(request["options"])
    metadata = values.pop("hepdata", {})
    simplified = request.get("simplified")
    if kind == "check":
        return _check(request["files"], values)
    if kind == "preview":
        from hepsl.service.preview import preview

        return preview(request["files"], values)
    if kind == "grid":
        # A grid takes every patch, so loose ones and tables among the files are no signal of it.
        values = {"patch": [], "signal": None, **values}
    if kind == "validate" and simplified is None:
        records = [name for name in request["files"] if kind_of(name) == "record"]
        if not records:
            raise InputError(
                "none of the files is an SL or SLLS record; name the one to validate in 'simplified'"
            )
        simplified = records[-1]
    job = Job.of(sources_of([name for name in request["files"] if name != simplified], values), values)
    refuse_server_options(job.values)
    job = replace(job, hepdata={**job.hepdata, **metadata})
    if kind == "release":
        from hepsl.pipeline.release import release

        return replace(release(job, output), folder=Path("outputs"))
    if kind == "grid":
        from hepsl.pipeline.grid import grid

        # One process, which the server's limits are for. A job never resumes, so its points need not stay.
        result = grid(replace(job, values={**job.values, "workers": 1}), output)
        shutil.rmtree(output / "points", ignore_errors=True)
        return result
    if kind == "convert":
        from hepsl.pipeline.convert import convert

        converted = convert(job, output / _CONVERTED.get(job.options(ExportOptions).to or "", ""))
        return replace(converted, written=tuple(Path(name).name for name in converted.written))
    if kind == "validate":
        from hepsl.pipeline.validate import validate

        validation = validate(job, Path(str(simplified)))
        write_file(output / "junit.xml", junit_xml([validation]))
        return validation
    from hepsl.pipeline.inspection import inspect

    return inspect(model_of(job))


def _check(names: list[str], values: dict[str, Any]) -> Displayed:
    from hepsl.pipeline.check import check

    source = values.pop("source", names[0] if len(names) == 1 else ".")
    if not isinstance(source, str):
        raise InputError("a check takes one source")
    return check(Path(source), ReadOptions.of(values))
