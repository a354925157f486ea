import pytest

from hepsl.readers.hepdata import transport
from tests.readers.hepdata.server import Server


@pytest.fixture(scope="module")
def running():
    with Server() as server:
        server.start()
        yield server
        server.shutdown()


@pytest.fixture
def server(running, tmp_path, monkeypatch):
    monkeypatch.setenv("HEPSL_HEPDATA_URL", running.url)
    monkeypatch.setenv("HEPSL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transport, "FIRST_PAUSE_SECONDS", 0)
    monkeypatch.chdir(tmp_path)
    running.reset()
    return running
