"""Checks a request and keeps its files. Nothing here parses an upload: that is the capped worker's job."""

import hashlib
import json
import os
import shlex
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from hepsl.errors import InputError, suggestion
from hepsl.formats.documents import parse_document
from hepsl.formats.files import as_file, from_bytes
from hepsl.formats.schemas import require_valid
from hepsl.numerals import to_number
from hepsl.options import Declaration, declarations, flag
from hepsl.parallel import ParallelOptions
from hepsl.pipeline.options import RECIPE_OPTIONS
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.service.store import Store, StoredJob, Submitter
from hepsl.version import code_digest

_LONGEST_OPTIONS = 200_000
_SERVER_ONLY = (*ParallelOptions.names(), *ClientOptions.names())


def refuse_server_options(values: Mapping[str, Any]) -> None:
    for name in _SERVER_ONLY:
        if name in values:
            raise InputError(f"the option '{name}' is for the server to set, and a job may not; leave it out")


def parsed_options(text: str, flags: str = "") -> dict[str, Any]:
    """A recipe in JSON or YAML, whose `format`, `version` and `source` may be left out. `flags` override it."""
    if len(text) + len(flags) > _LONGEST_OPTIONS:
        raise InputError(f"options: more than {_LONGEST_OPTIONS:,} characters")
    options = parse_document(as_file(from_bytes("options", text.encode()))) if text.strip() else {}
    if not isinstance(options, dict):
        raise InputError("options must be a JSON or YAML object, with the keys of a recipe")
    options |= _of_flags(flags)
    require_valid({"format": "hepsl.recipe", "version": 1, "source": "", **options}, "recipe")
    require_valid(options.get("hepdata", {}), "hepdata-metadata")
    refuse_server_options(options)
    try:
        json.dumps(options, allow_nan=False)
    except ValueError:
        raise InputError("options hold a number that is not finite") from None
    return {key: value for key, value in options.items() if key not in ("format", "version", "description")}


def _of_flags(text: str) -> dict[str, Any]:
    """Messages name flags, so a job takes them as they are typed on the command line."""
    declared = {flag(name): one for name, one in declarations(*RECIPE_OPTIONS).items()}
    try:
        words = shlex.split(text.replace("\\\n", " "))
    except ValueError:
        raise InputError("a quote among the flags is not closed") from None
    options: dict[str, Any] = {}
    while words:
        name, equals, given = words.pop(0).partition("=")
        if name not in declared:
            raise InputError(f"there is no flag '{name}'; {suggestion(name, declared)}")
        one, key = declared[name], name.removeprefix("--").replace("-", "_")
        follows = bool(words) and not words[0].startswith("--") and one.plain.kind is not bool
        if equals or follows:
            value = _typed(given if equals else words.pop(0), one)
            earlier = options.get(key)
            options[key] = [*(earlier if isinstance(earlier, list) else ()), *value] if one.many else value[0]
        elif one.plain.kind is bool or one.bare is not None:
            options[key] = True
        else:
            raise InputError(f"{name} needs a value")
    return options


def _typed(word: str, declared: Declaration) -> list[Any]:
    """One value, or several choices with commas between them."""
    number = to_number(word) if declared.plain.kind in (int, float) else None
    if number is None:
        return declared.plain.items(word) if declared.many else [word]
    return [int(number) if number % 1 == 0 else number]


def submit(
    store: Store,
    request: dict[str, Any],
    uploads: Iterable[tuple[str, IO[bytes]]],
    most_waiting: int,
    client: Submitter | None = None,
) -> tuple[StoredJob, bool]:
    """The job, and whether it is an earlier one. Once this returns, the job is safe on disk."""
    home, job = store.new_home(), None
    try:
        digests = dict(_keep(home / "in", name, stream) for name, stream in uploads)
        if not digests:
            raise InputError("no file came with the request; send some as 'files', or name an 'example'")
        for folder in {home.parent, home, *(path.parent for path in (home / "in").rglob("*"))}:
            descriptor = os.open(folder, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
        request = {**request, "files": list(digests)}
        fingerprint = hashlib.sha256(
            json.dumps([code_digest(), request, digests], sort_keys=True).encode()
        ).hexdigest()
        job = store.accept(home.name, fingerprint, request, most_waiting, client)
        return job, job.id != home.name
    finally:
        if job is None or job.id != home.name:
            shutil.rmtree(home, ignore_errors=True)


def _keep(folder: Path, name: str, stream: IO[bytes]) -> tuple[str, str]:
    parts = name.split("/")
    if (
        "\\" in name
        or not name.isprintable()
        or len(parts) > 10
        or any(p in ("", ".", "..") or len(p.encode()) > 200 for p in parts)
    ):
        raise InputError(
            f"the file name {name[:80]!r} is not allowed: it must be a short relative path without '..'"
        )
    digest, target = hashlib.sha256(), folder.joinpath(*parts)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        kept = target.open("xb")
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"two uploads share the name {name!r}") from None
    with kept:
        while chunk := stream.read(2**20):
            digest.update(chunk)
            kept.write(chunk)
        kept.flush()
        os.fsync(kept.fileno())
    return name, digest.hexdigest()
