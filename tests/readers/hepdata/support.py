"""Small tables for tests, written with PyYAML and not with our own writer."""

import numpy as np
import yaml

from hepsl.diagnostics import collecting
from hepsl.readers.detect import open_source, read_model
from hepsl.readers.options import ReadOptions


def read(*sources, **options):
    """The model, with every note made on the way as `said`."""
    options = ReadOptions.of(options)
    with collecting() as notes:
        _, model = read_model([open_source(str(source), options) for source in sources], options)
    vars(model)["said"] = "\n".join([*map(str, notes), *model.notes])
    return model


def axis(name, labels):
    values = [{"low": x[0], "high": x[1]} if isinstance(x, tuple) else {"value": x} for x in labels]
    return {"header": {"name": name}, "values": values}


def column(name, values, errors=(), **qualifiers):
    """`errors` are (label, one entry for each row): a number, a (plus, minus) pair, or None."""
    cells = [{"value": value} for value in values]
    for label, entries in errors:
        for cell, entry in zip(cells, entries, strict=True):
            if entry is not None:
                is_pair = isinstance(entry, tuple)
                error = (
                    {"asymerror": {"plus": entry[0], "minus": entry[1]}} if is_pair else {"symerror": entry}
                )
                cell.setdefault("errors", []).append(error | ({} if label is None else {"label": label}))
    listed = [{"name": key, "value": value} for key, value in qualifiers.items()]
    return {"header": {"name": name}, "qualifiers": listed, "values": cells}


def write_table(path, axes, columns):
    path.write_text(yaml.safe_dump({"independent_variables": axes, "dependent_variables": columns}))
    return path


def write_values(path, labels, values, errors=(), name="Cross section [pb]"):
    return write_table(path, [axis("x", labels)], [column(name, values, errors)])


def write_matrix(path, labels, matrix, name="Matrix", keep=lambda row, col: True):
    cells = [(row, col) for row in range(len(labels)) for col in range(len(labels)) if keep(row, col)]
    axes = [axis(side, [labels[cell[at]] for cell in cells]) for at, side in enumerate("ij")]
    return write_table(path, axes, [column(name, [float(np.array(matrix)[cell]) for cell in cells])])


def write_submission(folder, names):
    """`names` gives each data file's table name."""
    documents = [
        {"name": n, "description": "", "keywords": [], "data_file": file} for file, n in names.items()
    ]
    (folder / "submission.yaml").write_text(yaml.safe_dump_all(documents))
    return folder


def load_yaml(path):
    return yaml.load(path.read_text(encoding="utf-8"), Loader=yaml.CSafeLoader)


def correlation(covariance):
    sigma = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sigma, sigma)
