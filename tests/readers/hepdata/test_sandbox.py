"""`hepsl upload`, against the loopback server alone."""

import io
import json
import zipfile

import pytest
import yaml
from click.testing import CliRunner

from hepsl.cli import hepsl
from hepsl.errors import InputError
from hepsl.readers.hepdata import sandbox
from hepsl.readers.hepdata.options import ClientOptions
from tests.readers.hepdata.server import EMAIL, PAGE, PASSWORD, UPLOADED, table

ENTRY = {"name": "Yields", "description": "Counts.", "keywords": [], "data_file": "yields.yaml"}


@pytest.fixture
def upload(server, tmp_path, monkeypatch):
    """Runs the command on a release's folder, and makes sure that the password shows nowhere."""
    (tmp_path / "out/hepdata").mkdir(parents=True)
    (tmp_path / "out/hepdata/submission.yaml").write_text(yaml.safe_dump(ENTRY))
    (tmp_path / "out/hepdata/yields.yaml").write_bytes(table(1))
    (tmp_path / "out/private.txt").write_text("not for the site")
    monkeypatch.setattr(sandbox, "FIRST_POLL_SECONDS", 0.001)

    def run(*arguments, path="out", typed="", password=PASSWORD, email=EMAIL):
        result = CliRunner().invoke(
            hepsl,
            ["upload", path, "--hepdata-url", server.url, *arguments],
            input=typed,
            env={"HEPSL_HEPDATA_PASSWORD": password, "HEPSL_HEPDATA_EMAIL": email},
            catch_exceptions=False,
        )
        assert PASSWORD not in result.output and not (tmp_path / "cache").exists()
        return result

    return run


def test_it_warns_asks_sends_once_and_waits(upload, server):
    result = upload("--json", typed=f"y\n{EMAIL}\n{PASSWORD}\n", password=None, email=None)
    assert result.exit_code == 0
    assert result.stderr.index("Anyone with the link can read it") < result.stderr.index("Send it?")
    assert json.loads(result.stdout) == {
        "url": f"{server.url}/record/sandbox/{UPLOADED}",
        "identifier": f"sandbox:{UPLOADED}",
        "state": "ready",
        "table_count": 3,
        "notes": [],
        "diagnostics": [],
    }
    poll = f"/record/sandbox/{UPLOADED}?format=json"
    assert server.requests == ["/ping", "/record/cli_upload", poll, poll, poll]
    sent = zipfile.ZipFile(io.BytesIO(server.uploads[0]["hep_archive"]))
    assert sent.namelist() == ["submission.yaml", "yields.yaml"] and sent.read("yields.yaml") == table(1)


def test_each_shape_of_a_submission(upload, server, tmp_path):
    with zipfile.ZipFile(tmp_path / "own.zip", "w") as archive:
        for path in (tmp_path / "out/hepdata").iterdir():
            archive.write(path, path.name)
    single = {key: ENTRY[key] for key in ("name", "description", "keywords")} | yaml.safe_load(table(1))
    (tmp_path / "one.yaml").write_text(yaml.safe_dump_all([{"comment": "A search."}, single]))
    for path in ("own.zip", "one.yaml", "out/hepdata/submission.yaml"):
        assert upload("--yes", path=path).exit_code == 0
    sent = [fields["hep_archive"] for fields in server.uploads]
    assert sent[:2] == [(tmp_path / name).read_bytes() for name in ("own.zip", "one.yaml")]
    assert "is no HEPData submission" in upload("--yes", path="out/hepdata/yields.yaml").stderr


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        ([], {"typed": "n\n"}, "nothing was sent"),
        ([], {"typed": "\n"}, "nothing was sent"),
        ([], {}, "--yes"),
        (["--yes"], {"email": None}, "--email"),
    ],
)
def test_nothing_goes_without_consent(upload, server, arguments, keywords, words):
    result = upload(*arguments, **keywords)
    assert (result.exit_code, server.requests) == (2, []) and words in result.stderr


def test_nothing_goes_after_a_failed_check(upload, server, tmp_path):
    (tmp_path / "out/hepdata/stray.txt").write_text("unlisted")
    result = upload("--yes")
    assert (result.exit_code, server.requests) == (1, []) and "stray.txt" in result.stdout


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda h: None, "may have arrived"),
        (lambda h: h.send(b"", 503), "may have arrived"),
        (lambda h: h.send(PAGE % b"Welcome"), "may have arrived"),
        (lambda h: h.send(b"", 307, Location="/record/cli_upload"), "redirects"),
        (lambda h: h.send(PAGE % b"Large", 413), "too large"),
        (lambda h: h.send({"message": f"'{PASSWORD}' is wrong"}, 403), "is wrong"),
    ],
)
def test_the_post_is_never_repeated(upload, server, fault, words):
    server.faults = [("/cli_upload", fault)]
    result = upload("--yes")
    assert (result.exit_code, len(server.uploads)) == (2, 1) and words in result.stderr


def test_a_wrong_password(upload):
    result = upload("--yes", password="guess")
    assert result.exit_code == 2 and "Wrong password" in result.stderr


@pytest.mark.parametrize(
    ("polls", "tables", "wait", "state", "status"),
    [(1, 0, "600", "failed", 1), (10**9, 3, "0.01", "processing", 1), (1, 3, "0", "sent", 0)],
)
def test_the_link_is_printed_whatever_becomes_of_it(upload, server, polls, tables, wait, state, status):
    server.polls_while_processing, server.uploaded_tables = polls, tables
    server.faults = [("/sandbox/", lambda h: h.send(b"", 502))] * 3
    result = upload("--yes", "--json", "--wait", wait)
    found = json.loads(result.stdout)
    assert (result.exit_code, found["state"], len(server.uploads)) == (status, state, 1)
    assert found["url"].endswith(str(UPLOADED))


def test_a_password_never_leaves_the_machine_unencrypted(server, monkeypatch):
    monkeypatch.setattr(sandbox, "is_loopback", lambda host: False)
    with pytest.raises(InputError, match="unencrypted"):
        sandbox.Sandbox(ClientOptions(hepdata_url=server.url))
