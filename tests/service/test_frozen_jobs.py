import shutil
import sqlite3

from tests.test_frozen_formats import versions_with


@versions_with("service")
def test_an_earlier_releases_jobs_open_and_finish(folder, serve, tmp_path):
    shutil.copytree(folder / "service/jobs", tmp_path / "data/jobs")
    database = sqlite3.connect(tmp_path / "data/jobs.sqlite")
    database.executescript((folder / "service/jobs.sql").read_text())
    database.close()
    server = serve("--retention", 0)
    waiting, done = map(server.wait, server.client.get("/v1/jobs").json()["jobs"])
    assert (
        server.output(done, "sl.json").content
        == (folder / "service/jobs" / done["id"] / "out/sl.json").read_bytes()
    )
    assert server.output(waiting, "slls.json").json()["format"] == "hepsl.slls"
