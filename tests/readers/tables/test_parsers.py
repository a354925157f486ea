"""Seeded property tests: any input gives a model or an InputError, and spelling changes no number."""

import copy
import json
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from hepsl.formats.files import from_bytes
from hepsl.readers.hepdata.identifiers import parse_identifier
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.likelihood import read_tables
from tests.readers.hepdata.support import axis, column

CSV_SAMPLES = [
    "Bin,Data,Background,stat,sys up,sys down,Signal\na,12,10.5,2,1,-1,4\nb,3,2,0.3,0.4,-0.4,2.5\nc,0,1,1,1,0,1\n",
    "#: name: T\n#: description: d\nmore\n#: data_file: t.yaml\n#: RE,,,pp\nx,x LOW,x HIGH,σ [pb],stat +,stat -\n"
    "1,0,2,5.5,1%,-1%\n3,2,4,2.5,0.1,-0.1\n\ni,j,cov\n1,1,0.003\n1,2,0.001\n2,2,0.01\n",
    'Process;"low";high\nObserved;12;3\nBackground;10,5 ± 2;2 ± 0,5\n\nBin;low;high\nlow;4;0,1\nhigh;0,1;0,25\n',
]
PIECES = [
    *',;\t\n\n"#%±-+ .:[]e019',
    "#: ",
    "NaN",
    "1e999",
    "1e-320",
    "LOW",
    " +",
    " -",
    "total",
    "m3",
    "Signal",
    "²",
    "٣",
]
ODD_VALUES = [
    None,
    True,
    "",
    "-",
    "x",
    "5%",
    [],
    {},
    [1],
    {"value": 1},
    0,
    -1,
    1e308,
    10**400,
    1e-320,
    float("nan"),
    2.5,
]
TABLES = [
    {
        "name": "values",
        "independent_variables": [axis("x", [(0, 1), (1, 2)])],
        "dependent_variables": [
            column("Data", [3, 4]),
            column(
                "Background",
                [2.5, 3.5],
                [("stat", [1, "5%"]), ("sys", [(1, -0.5), 1]), ("m3", [0.1, 0.1])],
                a=1,
            ),
        ],
    },
    {
        "name": "covariance",
        "independent_variables": [axis("i", [1, 1, 2]), axis("j", [1, 2, 2])],
        "dependent_variables": [column("c", [1.6, 0.2, 1.03])],
    },
    {
        "name": "site",
        "headers": [{"name": "x", "colspan": 1}, {"name": "Signal", "colspan": 1}],
        "qualifiers": {"m": [{"type": "m", "value": "1", "colspan": 1, "group": 0}]},
        "values": [
            {
                "x": [{"low": str(n), "high": str(n + 1)}],
                "y": [{"value": "2", "group": 0, "errors": [{"symerror": "1"}]}],
            }
            for n in range(2)
        ],
    },
]


def read_texts(*texts, suffix="csv", **options):
    files = [from_bytes(f"t{at}.{suffix}", text.encode()) for at, text in enumerate(texts)]
    return read_tables(files, ReadOptions.of(options)).record


def outcome(*texts, suffix):
    try:
        record = read_texts(*texts, suffix=suffix)
    except InputError:
        return "refused"
    assert np.isfinite(record.m2).all()
    return "read"


def mutated_text(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 3, 20]) :]
    return text


def mutated_document(document, rng):
    node = document = copy.deepcopy(document)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85:
            node = node[key]
        elif rng.random() < 0.25:
            del node[key]
            return document
        else:
            node[key] = rng.choice(ODD_VALUES)
            return document


@pytest.mark.parametrize("seed", range(3))
def test_damaged_csv_gives_no_traceback(seed):
    rng = random.Random(seed)
    assert outcome(CSV_SAMPLES[seed], suffix="csv") == "read"
    assert {outcome(mutated_text(CSV_SAMPLES[seed], rng), suffix="csv") for _ in range(100)} == {
        "read",
        "refused",
    }


def test_damaged_documents_give_no_traceback():
    rng = random.Random(0)
    assert outcome(*map(json.dumps, TABLES), suffix="json") == "read"
    outcomes = {outcome(*map(json.dumps, mutated_document(TABLES, rng)), suffix="json") for _ in range(120)}
    assert outcomes == {"read", "refused"}


def test_damaged_identifiers_give_no_traceback():
    rng = random.Random(0)
    samples = [
        "ins123v2",
        "10.17182/hepdata.5.v1/t3",
        "https://www.hepdata.net/record/ins1?version=2&table=Table%201",
    ]
    parsed = 0
    for _ in range(1000):
        try:
            parsed += bool(parse_identifier(mutated_text(rng.choice(samples), rng)))
        except InputError:
            continue
    assert 0 < parsed < 1000


@pytest.mark.parametrize("seed", range(40))
def test_any_spelling_and_order_of_a_table_gives_the_same_numbers(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 7))
    names = [f"{rng.choice(['SR', 'b ', 'é-'])}{chr(97 + at)}" for at in range(size)]
    root = rng.normal(size=(size, size))
    m2, m1, counts = root @ root.T, rng.uniform(1, 2000, size), rng.integers(0, 2000, size)
    delimiter, mark = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")][seed % 5]
    quote, newline = rng.choice(["", '"']), rng.choice(["\n", "\r\n", "\n\n"])

    def text(rows):
        spelled = (
            [c if isinstance(c, str) else repr(float(c)).replace(".", mark) for c in row] for row in rows
        )
        return newline.join(delimiter.join(quote + cell + quote for cell in row) for row in spelled)

    yields = text([["Bin", "Background", "Data"], *zip(names, m1, counts, strict=True)])
    rows, columns = rng.permutation(size), rng.permutation(size)
    wide = [["", *(names[j] for j in columns)], *([names[i], *m2[i, columns]] for i in rows)]
    long = [
        ["Bin 1", "Bin 2", "Covariance"],
        *([names[i], names[j], m2[i, j]] for i in rows for j in columns),
    ]
    record = read_texts(yields, text(wide if seed % 2 else long))
    assert list(record.bins) == names
    assert_allclose(np.vstack([record.m1, record.observed, record.m2]), np.vstack([m1, counts, m2]))
