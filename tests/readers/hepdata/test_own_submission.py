"""Our own submission, as the site serves it."""

import pytest
import yaml

import hepsl
from tests.readers.hepdata import server as site
from tests.support import ROOT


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


def test_an_attached_full_model_comes_before_our_simplified_ones(server, tmp_path):
    hepsl.export(
        ROOT / "fixtures/combine/templates.txt",
        "hepdata",
        tmp_path / "out",
        attach_full=True,
        mass=125,
        forms="slls",
    )
    resources = next(yaml.safe_load_all((tmp_path / "out/submission.yaml").read_text()))[
        "additional_resources"
    ]
    server.extras = [
        (
            name,
            (tmp_path / "out" / name).read_bytes(),
            one.get("type", name.split(".")[-1]),
            one["description"],
            None,
        )
        for one in resources
        if (name := one["location"])
    ]
    assert hepsl.load("ins111", mass=125).origin.source["format"] == "combine"
    assert hepsl.fetch("ins111", "got", likelihood=True).likelihoods == ["got/full_model.tar.gz"]
