"""Our own submission, as the site serves it."""

import pytest
import yaml

import hepsl
from tests.readers.hepdata import server as site


def test_an_identifier_gives_our_record_and_not_the_small_workspace(server, released, monkeypatch):
    folder = released / "hepdata"
    resources = next(yaml.safe_load_all((folder / "submission.yaml").read_text()))["additional_resources"]
    server.extras = [
        (name, (folder / name).read_bytes(), one.get("type", name.split(".")[-1]), one["description"], None)
        for one in resources
        if (folder / (name := one["location"])).exists()
    ]
    assert "HistFactory" in [extra[2] for extra in server.extras]
    monkeypatch.setattr(site, "submission", lambda *_: (released / "hepdata.zip").read_bytes())
    assert hepsl.load("ins111").kind == "sl"
    assert hepsl.limit("ins111").observed == pytest.approx(
        hepsl.limit(released / "sl.json").observed, rel=1e-3
    )
