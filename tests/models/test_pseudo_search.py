"""Section 5 of arXiv:1809.05548, with its full model written in our format."""

import json

import numpy as np
import pytest

from benchmarks.pseudo_search import document
from benchmarks.sl_convergence import coefficients, relative_rms
from hepsl.pipeline.loading.load import load_model

MU = "0,0.25,0.5,0.75,1"
# From an independent numerical fit, good to 0.02.
FULL_SCAN = [0.22, 0.12, 1.39, 4.22, 8.75]


@pytest.fixture(scope="module")
def source(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("pseudo_search") / "model.json"
    path.write_text(json.dumps(document(data / "sl/pseudo_search_full_model.json")))
    return path


def test_the_full_scan(run, source):
    found = run("scan", source, "--mu", MU, "--json").json
    assert found["t"] == pytest.approx(FULL_SCAN, abs=0.02)
    assert found["mu_hat"] == pytest.approx(0.146, abs=0.002)


def test_the_asymmetric_sl_is_closer_than_the_symmetric_one(run, source, tmp_path):
    def distance(*flags):
        record = tmp_path / f"sl{len(flags)}.json"
        run(
            "convert",
            source,
            "--to",
            "sl",
            "--sl-method",
            "toys",
            "--moment-toys",
            20_000,
            "-o",
            record,
            *flags,
        )
        return np.abs(np.subtract(run("scan", record, "--mu", MU, "--json").json["t"], FULL_SCAN)).max()

    assert distance() < distance("--symmetric") / 2


def test_a_and_b_need_few_toys_and_a_small_c_needs_many(source):
    model, rng = load_model(source, {}), np.random.default_rng(1)
    a, b, c = relative_rms(model, 1000, 20, coefficients(model, 20_000, rng), rng)
    assert max(*a, *b) < 0.05
    assert c[0] > c[2] > b[2]
