"""Each kind of job, as a call of the Python API. It runs in the folder of its uploads, and can read nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import hepsl
from hepsl.diagnostics import as_json, collecting
from hepsl.display import Displayed
from hepsl.errors import InputError, StrictError
from hepsl.exporters.registry import EXPORTERS
from hepsl.formats.atomic import write_file
from hepsl.options import python_name
from hepsl.pipeline.options import FORMS
from hepsl.service.attempt import Outcome
from hepsl.service.options import READING_KINDS
from hepsl.service.preview import preview, taken_by
from hepsl.service.uploads import checked_recipe, kind_of, sources_of
from hepsl.writers.documents import to_json

_OWN_FORMATS = {**{form: f"{form}.json" for form in FORMS}, "hepdata": "hepdata.zip"}


def perform(request: dict[str, Any], output: Path) -> Outcome:
    """Writes the job's files to `output`, and says how it ended. What the API raises is left to the caller."""
    kind = request["kind"]
    values = {python_name(key): value for key, value in request["options"].items()}
    metadata = values.pop("hepdata", None)
    if kind == "preview":
        write_file(output / "result.json", to_json(preview(request["files"], values).to_dict()).encode())
        return {"exit_status": 0}
    with collecting() as of_uploads:
        try:
            result, refusal = _call(request, values, metadata, output), None
        except StrictError as error:
            result, refusal = error.result, str(error)
    result = _without_server_paths(result)
    write_file(output / "result.json", to_json(result.to_dict()).encode())
    # A job never resumes, so a grid's points need not stay.
    if kind == "grid":
        shutil.rmtree(output / "points", ignore_errors=True)
    passed = False if refusal else getattr(result, "passed", None)
    return {
        "exit_status": int(passed is False),
        # A grid is no verdict on its records, whether or not a point failed.
        "passed": None if kind == "grid" and not refusal else passed,
        "summary": None if kind in READING_KINDS else "\n\n".join(filter(None, [str(result), refusal])),
        **as_json([*of_uploads, *result.diagnostics]),
    }


def _call(request: dict[str, Any], values: dict[str, Any], metadata: Any, output: Path) -> Displayed:
    kind, names = request["kind"], request["files"]
    if kind == "check":
        source = values.pop("source", names[0] if len(names) == 1 else ".")
        if not isinstance(source, str):
            raise InputError("a check takes one source")
        return hepsl.check(Path(source), **values)
    simplified = request.get("simplified")
    if kind == "validate" and simplified is None:
        simplified = _last_record(names)
    if kind == "grid":
        # A grid takes every patch, so loose ones and tables among the files are no signal of it.
        values = {"patch": None, "signal": None, **values}
    if kind == "fit" and "prediction" not in values:
        values |= {"prediction": [name for name in names if kind_of(name) == "prediction"] or None}
    sources = sources_of([name for name in names if name != simplified], values)
    recipe = checked_recipe(sources)
    if kind == "release":
        return hepsl.release(sources, output, hepdata=metadata, **values)
    if kind == "grid":
        # One process, which the server's limits are for.
        return hepsl.grid(sources, output, hepdata=metadata, workers=1, **values)
    if kind == "convert":
        to = values.pop("to", recipe.values.get("to"))
        return hepsl.export(sources, to, output / _file_name(to), hepdata=metadata, **values)
    if kind == "validate":
        return hepsl.validate(sources, Path(str(simplified)), junit=output / "junit.xml", **values)
    if kind == "fit":
        return hepsl.fit(sources, **taken_by(hepsl.fit, values))
    return hepsl.inspect(sources, **taken_by(hepsl.inspect, values))


def _last_record(names: list[str]) -> str:
    records = [name for name in names if kind_of(name) == "record"]
    if not records:
        raise InputError(
            "none of the files is an SL, an SLLS or a summary; name the one to validate in 'simplified'"
        )
    return records[-1]


def _file_name(to: str | None) -> str:
    """Empty for a format that is unknown, which `export` refuses."""
    name = str(to).lower()
    return EXPORTERS[name].file_name if name in EXPORTERS.names() else _OWN_FORMATS.get(name, "")


def _without_server_paths(result: Displayed) -> Displayed:
    if isinstance(result, hepsl.Release):
        return replace(result, folder=Path("outputs"))
    if isinstance(result, hepsl.Conversion):
        return replace(result, written=tuple(Path(name).name for name in result.written))
    return result
