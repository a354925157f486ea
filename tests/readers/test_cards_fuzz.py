"""Seeded damage to every kind of card and model file: it loads with finite yields, or is refused as input."""

import json
import random
import re
import shutil

import numpy as np
import pytest
import yaml

from hepsl.errors import InputError
from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES

WORDS = [
    *"0 -1 1e308 1e-320 1e99 nan - * / 1/2 0/0 [0,1] [ (@0) @9 # = += FAKE $MASS x.root x.root(h) µ rate bin process".split(),  # noqa: SIM905
    *"lnN lnU gmN shape shapeN shape? param rateParam group autoMCStats +bg +sig +data .syst .directory".split(),  # noqa: SIM905
    "",
    "\n",
]
VALUES = [
    None,
    True,
    0,
    -1,
    2.5,
    1e299,
    1e-320,
    10**400,
    float("nan"),
    "",
    "mu",
    "1/0",
    [],
    {},
    [[]],
    [None],
    [1],
    {"+1": 1},
]


def survives(path, options):
    try:
        model = load_model(path, options)
    except InputError as error:
        return str(error)
    with np.errstate(all="ignore"):
        assert model.yields(model.parameters.init).shape == model.observations.counts.shape
    assert np.isfinite(model.observations.counts).all()
    return None


@pytest.mark.parametrize(
    ("name", "options", "trials"),
    [
        ("combine/counting.txt", {}, 400),
        ("combine/templates.txt", {"mass": 125}, 80),
        ("opthylic/electron.dat", {}, 300),
        ("opthylic/muon.dat", {}, 60),
    ],
)
def test_damaged_cards(tmp_path, name, options, trials):
    path = shutil.copytree((FIXTURES / name).parent, tmp_path / "cards") / name.partition("/")[2]
    rng, original, refused = random.Random(1), re.split(r"(\s+)", path.read_text()), 0
    for _ in range(trials):
        pieces = original.copy()
        for _ in range(rng.randint(1, 2)):
            pieces[2 * rng.randrange(len(pieces) // 2)] = rng.choice(rng.choice([WORDS, original]))
        path.write_text("".join(pieces), encoding="utf-8")
        if message := survives(path, options):
            assert re.search(rf"{path.name}(, line \d+| is of the kind)", message), message
            refused += 1
    assert trials / 5 < refused < trials


def places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    return [place for key in keys for place in [(node, key), *places(node[key])]]


@pytest.mark.parametrize(
    ("name", "trials"),
    [
        ("fastprof/search.json", 300),
        ("fastprof/search_head.yaml", 200),
        ("model/search.v1.yaml", 150),
        ("unbinned/peak.v1.yaml", 60),
    ],
)
def test_damaged_documents(tmp_path, name, trials):
    path = shutil.copytree((FIXTURES / name).parent, tmp_path / "files") / "damaged.json"
    rng, original, refused = random.Random(1), json.dumps(yaml.safe_load((FIXTURES / name).read_text())), 0
    for _ in range(trials):
        document = json.loads(original)
        node, key = rng.choice(places(document))
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = rng.choice(VALUES)
        path.write_text(json.dumps(document))
        refused += survives(path, {}) is not None
    assert trials / 5 < refused < trials


@pytest.mark.parametrize(
    ("source", "damaged", "options"),
    [
        ("combine/templates.txt", "templates.root", {"mass": 125}),
        ("unbinned/peak.v1.yaml", "endcap.npy", {}),
        ("unbinned/peak.v1.yaml", "barrel.csv", {}),
    ],
)
def test_damaged_files_beside_a_model(tmp_path, source, damaged, options):
    folder = shutil.copytree((FIXTURES / source).parent, tmp_path / "files")
    rng, original, refused = random.Random(1), (folder / damaged).read_bytes(), 0
    for _ in range(20):
        content = bytearray(original)
        for _ in range(1 + len(content) // 1000):
            content[int(len(content) * rng.random() ** 3)] = rng.randrange(256)
        (folder / damaged).write_bytes(content)
        refused += survives(folder / source.partition("/")[2], options) is not None
    assert refused
