import pytest
import yaml

from hepsl.examples.diphoton import PAPER_CATEGORIES, files


def test_the_size_of_the_paper():
    model = yaml.load(files(PAPER_CATEGORIES)["model.yaml"], yaml.CSafeLoader)
    assert len(model["categories"]) == 33
    assert sum(len(entry["name"]) for entry in model["parameters"][1:]) == 99


def test_the_seed_decides_the_events():
    assert files(1, seed=5) == files(1, seed=5)
    assert files(1, seed=5)["events.csv"] != files(1, seed=6)["events.csv"]


def test_the_slls_has_the_interval_of_the_unbinned_model(run, tmp_path):
    for name, content in files(2).items():
        (tmp_path / name).write_bytes(content)
    run("convert", tmp_path / "recipe.yaml", "--to", "slls", "--bin-width", 0.1, "-o", tmp_path / "slls.json")
    exact, simplified = (
        run("fit", tmp_path / name, "--json").json["pois"][0] for name in ("model.yaml", "slls.json")
    )
    errors = [[end - poi["value"] for end in poi["interval"]] for poi in (exact, simplified)]
    assert errors[1] == pytest.approx(errors[0], rel=0.01)
    assert simplified["value"] == pytest.approx(exact["value"], abs=0.03 * errors[0][1])
    assert exact["value"] == pytest.approx(1, abs=3 * errors[0][1])
