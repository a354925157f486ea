"""What each kind of job does. It runs in the folder of its uploads, and can read nothing else."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hepsl.display import Displayed
from hepsl.errors import InputError, listing
from hepsl.formats import files
from hepsl.formats.atomic import write_file
from hepsl.pipeline.job import Job
from hepsl.pipeline.load import model_of
from hepsl.pipeline.options import ExportOptions
from hepsl.readers.detect import classify
from hepsl.readers.options import ReadOptions
from hepsl.service.submission import refuse_server_options
from hepsl.writers.junit import junit_xml

_CONVERTED = {
    "sl": "sl.json",
    "slls": "slls.json",
    "hepdata": "hepdata.zip",
    "pyhf": "workspace.json",
    "fastprof": "fastprof.json",
}


def perform(request: dict[str, Any], output: Path) -> Displayed:
    kind, values = request["kind"], dict(request["options"])
    metadata = values.pop("hepdata", {})
    simplified = request.get("simplified")
    if kind == "check":
        return _check(request["files"], values)
    if kind == "validate" and simplified is None:
        records = [name for name in request["files"] if _kind_of(name) == "record"]
        if not records:
            raise InputError(
                "none of the files is an SL or SLLS record; name the one to validate in 'simplified'"
            )
        simplified = records[-1]
    job = Job.of(_sources([name for name in request["files"] if name != simplified], values), values)
    refuse_server_options(job.values)
    job = replace(job, hepdata={**job.hepdata, **metadata})
    if kind == "release":
        from hepsl.pipeline.release import release

        return replace(release(job, output), folder=Path("outputs"))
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


def _kind_of(name: str) -> str:
    opened = files.open_path(name)
    if isinstance(opened, files.Folder):
        return "archive"
    return "histograms" if opened.data.startswith((b"root\0", b"\x93NUMPY")) else classify(opened)[0]


def _sources(names: list[str], values: dict[str, Any]) -> list[Path]:
    """The source that the options name, or else the one that the files show. Patches go into `values`."""
    if "source" in values:
        given = values.pop("source")
        return [Path(str(name)) for name in (given if isinstance(given, list) else [given])]
    if "submission.yaml" in names:
        return [Path(".")]
    texts = [
        str(item) for value in values.values() for item in (value if isinstance(value, list) else [value])
    ]
    by_kind: dict[str, list[str]] = {}
    for name in names:
        if not any(
            text == name or text.rpartition("=")[2].startswith(f"{name}:") or text.endswith(f"={name}")
            for text in texts
        ):
            by_kind.setdefault(_kind_of(name), []).append(name)
    if "recipe" in by_kind:
        return [Path(name) for name in by_kind["recipe"]]
    for kind in ("patch", "patchset"):
        if len(by_kind.get(kind, ())) > 1 or (kind in by_kind and values.get(kind)):
            raise InputError(
                f"it is not clear which {kind} is meant: {listing(by_kind[kind])}; name it in the option '{kind}'"
            )
        if kind in by_kind:
            values[kind] = by_kind.pop(kind)[0]
    by_kind.pop("histograms", None)
    if {"unbinned", "combine", "opthylic"} & by_kind.keys():
        by_kind.pop("hepdata", None)
    sources = [name for found in by_kind.values() for name in found]
    if not sources or (len(by_kind) > 1 and not by_kind.keys() <= {"hepdata", "archive"}):
        raise InputError(
            f"it is not clear which file is the model, of {listing(sources or names)}; name it in the option 'source', "
            "and a signal's yields in 'signal'"
        )
    return [Path(name) for name in sources]
