"""A result is handed back only by the code that made it."""

import io
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import hepsl
from hepsl.formats.schemas import FOLDER
from hepsl.service.store import Store
from hepsl.service.submission import submit
from hepsl.version import code_digest


def test_the_digest_follows_source_and_schemas_but_not_their_place(tmp_path):
    def digest():
        command = [sys.executable, "-c", "from hepsl.version import code_digest; print(code_digest())"]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.strip()

    shutil.copytree(Path(hepsl.__file__).parent, tmp_path / "hepsl")
    shutil.copytree(FOLDER, tmp_path / "hepsl/schemas", dirs_exist_ok=True)
    seen = [digest()]
    assert seen == [code_digest()]
    shutil.move(tmp_path / "hepsl/schemas", tmp_path / "schemas")
    for name in ("hepsl/models/likelihood.py", "schemas/sl.v1.schema.json"):
        with (tmp_path / name).open("a") as file:
            file.write("\n")
        seen.append(digest())
    assert len(set(seen)) == 3


def test_a_job_is_reused_until_the_code_changes(tmp_path, monkeypatch):
    with closing(Store(tmp_path)) as store:

        def is_reused():
            return submit(store, {"kind": "inspect", "options": {}}, [("a.json", io.BytesIO(b"{}"))], 10)[1]

        assert [is_reused(), is_reused()] == [False, True]
        monkeypatch.setattr("hepsl.service.submission.code_digest", lambda: "other")
        assert [is_reused(), is_reused()] == [False, True]


def test_the_notes_of_an_earlier_releases_job_become_diagnostics(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.accept("a", "", {"kind": "inspect"}, 10)
        store.end("a", "done", {"notes": ["assumed", "warning: in doubt"]})
        assert store.get("a").outcome["diagnostics"] == [
            {"code": "uncoded", "level": "note", "text": "assumed"},
            {"code": "uncoded", "level": "warning", "text": "in doubt"},
        ]
