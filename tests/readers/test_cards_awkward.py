"""Awkward models and ordinary files, in each format that is read into the binned engine."""

import json
from math import log

import pytest
from scipy import optimize

from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES, counting_model, nearby


def combine(signal, background, observed):
    names = [f"b{at}" for at in range(len(signal))]
    rows = {
        "bin": names,
        "observation": observed,
        "bin ": [name for name in names for _ in range(2)],
        "process": ["s", "b"] * len(names),
        "process ": [0, 1] * len(names),
        "rate": [rate for pair in zip(signal, background, strict=True) for rate in pair],
    }
    return {"card.txt": "".join(" ".join(map(str, [key, *cells])) + "\n" for key, cells in rows.items())}


def opthylic(signal, background, observed):
    bins = enumerate(zip(signal, background, observed, strict=True))
    return {f"b{at}.dat": f"+sig s {s}\n+bg b {b}\n+data {n}\n" for at, (s, b, n) in bins}


def fastprof(signal, background, observed):
    names = [f"b{at}" for at in range(len(signal))]
    samples = [
        {"name": "s", "norm": "mu", "nominal_yields": signal},
        {"name": "b", "nominal_yields": background},
    ]
    channel = {"name": "SR", "type": "multi_bin", "bins": names, "samples": samples}
    model = {"POIs": [{"name": "mu", "min_value": 0, "max_value": 10}], "channels": [channel]}
    bins = [{"name": name, "counts": count} for name, count in zip(names, observed, strict=True)]
    return {"model.json": json.dumps({"model": model, "data": {"channels": [{"name": "SR", "bins": bins}]}})}


def own_format(signal, background, observed):
    samples = {"s": (signal, [{"type": "scale", "parameter": "mu"}]), "b": (background, [])}
    document = counting_model(observed, samples, [{"name": "mu", "bounds": [0, 10]}])
    document["channels"][0]["bins"] = [f"b{at}" for at in range(len(signal))]
    return {"model.json": json.dumps(document)}


@pytest.fixture(params=[combine, opthylic, fastprof, own_format])
def command(request, run, tmp_path):
    def command(name, signal, background, observed, *flags, status=0):
        files = request.param(signal, background, observed)
        for file, text in files.items():
            (tmp_path / file).write_text(text)
        return run(name, *(tmp_path / file for file in files), "--json", *flags, status=status)

    return command


def test_a_bin_with_nothing_expected(command):
    assert command("fit", [2, 0], [6, 0], [9, 0]).json["pois"][0]["value"] == pytest.approx(1.5)
    for name in ("fit", "limit", "significance"):
        assert "b1" in command(name, [2, 0], [6, 0], [6, 2], status=2).stderr


def test_a_signal_of_zero_everywhere(command):
    assert "signal" in command("limit", [0, 0], [6, 3], [6, 2], status=2).stderr


def test_a_poi_goes_negative_until_a_yield_would(command):
    found = command("fit", [2, 1], [6, 30], [0, 25], "--poi-range=-9:9").json["pois"][0]
    assert found["value"] == pytest.approx(-3, abs=1e-5)
    assert found["interval"][0] == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_limits_at_any_scale(command, scale):
    # With n = b, CLs = 2·(1 − Φ(√q)), which is 0.05 at q = 1.96².
    events = optimize.brentq(lambda s: 2 * (s - 10 * log(1 + s / 10)) - 1.959964**2, 1, 20)
    assert command("limit", [2 * scale], [10], [10]).json["observed"] == pytest.approx(
        events / 2 / scale, rel=1e-4
    )


def test_the_order_of_bins_changes_nothing(command):
    one, other = (command("limit", [2, 1][::way], [6, 30][::way], [8, 25][::way]).json for way in (1, -1))
    assert one["observed"] == pytest.approx(other["observed"], rel=1e-6)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows code page": lambda text: f"# µ ± é\n{text}".encode("cp1252"),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "Unicode minus": lambda text: text.replace(" -0", " −0").replace("  -  ", "  −  ").encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(
    "name",
    ["combine/counting.txt", "opthylic/electron.dat", "fastprof/search_head.yaml", "model/search.v1.yaml"],
)
def test_files_as_people_save_them(tmp_path, name, way):
    path = tmp_path / name.partition("/")[2]
    path.write_bytes(SAVED[way]((FIXTURES / name).read_text()))
    clean, saved = load_model(FIXTURES / name, {}), load_model(path, {})
    assert saved.twice_nll(nearby(saved)) == clean.twice_nll(nearby(clean))
