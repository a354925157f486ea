"""A large record of measured spectra, laid out as the ttbar papers lay theirs out. It has no fault."""

import numpy as np
import yaml

from tests.readers.hepdata.support import axis, column

EDGES = [(0, 65), (65, 125), (125, 200), (200, 290), (290, 400), (400, 550)]


def rounded(numbers):
    return [float(f"{number:.4g}") for number in np.ravel(numbers)]


def values(numbers, covariance):
    sigma = np.sqrt(np.diag(covariance))
    errors = [("stat", rounded(0.6 * sigma)), ("sys", rounded(0.8 * sigma))]
    return [axis("pT", EDGES)], [column("dσ/dpT [pb/GeV]", rounded(numbers), errors)]


def matrix(name, numbers):
    rows, columns = np.indices(numbers.shape) + 1
    axes = [axis("Bin", side.ravel().tolist()) for side in (rows, columns)]
    return axes, [column(name, rounded(numbers))]


def write_record(folder, spectra, matrices_last=False):
    """Five tables for each spectrum, all in the same bins. A normalised spectrum's matrix lacks the last bin."""
    rng = np.random.default_rng(1)
    tables = []
    for at in range(spectra):
        numbers = rng.uniform(1, 10, len(EDGES))
        root = 0.02 * numbers[:, None] * rng.normal(size=(len(EDGES), 12))
        covariance = root @ root.T
        normalising = (np.eye(len(EDGES)) - numbers[:, None] / numbers.sum()) / numbers.sum()
        normalised = normalising @ covariance @ normalising.T
        tables += [
            (f"Absolute cross section {at}", values(numbers, covariance)),
            ("Covariance matrix", matrix("Covariance", covariance)),
            (f"Normalised cross section {at}", values(numbers / numbers.sum(), normalised)),
            ("Covariance matrix", matrix("Covariance", normalised[:-1, :-1])),
            (f"Statistical correlations, y{at} with y{at + 1}", matrix("", rng.uniform(-0.2, 0.2, (6, 6)))),
        ]
    if matrices_last:
        tables.sort(key=lambda table: len(table[1][0]))
    documents = []
    for number, (description, (axes, columns)) in enumerate(tables, start=1):
        table = {"independent_variables": axes, "dependent_variables": columns}
        (folder / f"t{number}.yaml").write_text(yaml.dump(table, Dumper=yaml.CSafeDumper))
        documents.append(
            {
                "name": f"Table {number}",
                "description": description,
                "keywords": [],
                "data_file": f"t{number}.yaml",
            }
        )
    (folder / "submission.yaml").write_text(yaml.safe_dump_all(documents))
    return folder
