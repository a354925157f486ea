"""Damages the project's own ROOT files, and decodes all that is in them.

`python -m tests.root_fuzz FIRST_SEED COUNT` runs many cases, and prints those that end in anything but an InputError.
"""

import random
import struct
import sys
import traceback
import warnings
from contextlib import suppress
from functools import cache

from hepsl.errors import InputError
from hepsl.formats.files import File
from hepsl.readers.detect import read_model
from hepsl.readers.histograms import RootFiles
from hepsl.readers.options import ReadOptions
from hepsl.readers.root.datasets import data_set
from hepsl.readers.root.file import RootFile
from hepsl.readers.root.trees import branch_values, branches
from hepsl.readers.root.variables import category, is_category, variable
from hepsl.readers.root.workspace import closure
from tests.support import ROOT

FILES = ("workspace.root", "root5.root", "histograms.root", "fitDiagnostics.root")
_WORDS = (0, 1, 2, 0x7FFFFFFF, 0xFFFFFFFF, 0x40000002, 0x7FF00000, 0x7FF80000, 0xFFE00000, 0x80000050)


@cache
def uncompressed(name):
    """The file with each key unpacked at its end, so that damage reaches the decoder and not only a checksum."""
    data = (ROOT / "fixtures/root" / name).read_bytes()
    file = RootFile(name, data)
    for key in dict.fromkeys([*file._keys.values(), file._key(file._streamers_at)[0]]):
        if key.kind.startswith("TDirectory"):
            continue
        old, content = data[key.start : key.start + key.key_length], file._unpack(key)
        new = struct.pack(">I", len(old + content)) + old[4:18] + struct.pack(">I", len(data)) + old[22:]
        if key.start == file._streamers_at:
            data = data[:37] + struct.pack(">I", len(data)) + data[41:]
        data = data.replace(old, new) + new + content
    return data[:12] + struct.pack(">I", len(data)) + data[16:]


def damaged(seed):
    rng = random.Random(seed)
    name = rng.choice(FILES)
    packed = (ROOT / "fixtures/root" / name).read_bytes()
    data, start = (
        (bytearray(packed), 0) if rng.random() < 0.15 else (bytearray(uncompressed(name)), len(packed))
    )
    for _ in range(rng.choice((1, 3, 10, 40))):
        at, way = rng.randrange(start, len(data) - 8), rng.randrange(5)
        if way == 0:
            data[at] ^= 1 << rng.randrange(8)
        elif way == 1:
            data[at] = rng.randrange(256)
        elif way == 2:
            data[at : at + 4] = struct.pack(">I", rng.choice(_WORDS))
        else:
            # Lengths, versions and pointers follow these marks, and one in the place of another looks valid.
            mark = b"\x40\0" if way == 3 else b"\0\0"
            to, source = (data.find(mark, one, -8) for one in (at, rng.randrange(start, len(data))))
            if min(to, source) > 0:
                size = rng.choice((4, 6, 8))
                data[to : to + size] = data[source : source + size]
    return bytes(data)


def decode_all(data):
    """How many of its parts are refused."""
    file = File("f.root", data, lambda _: None)
    root, refused = RootFiles(lambda _: file), []

    def attempt(work, *arguments):
        try:
            return work(*arguments)
        except InputError as error:
            refused.append(error)

    for name, kind in (attempt(root.classes, "f") or {}).items():
        if kind == "RooWorkspace":
            if workspace := attempt(root.workspace, "f", name):
                for node in (attempt(lambda w: w.nodes, workspace) or {}).values():
                    attempt(_decode_node, node)
                for one in (attempt(lambda w: w.datasets, workspace) or {}).values():
                    attempt(data_set, one)
                attempt(lambda w: (w.model_configs, w.snapshots, w.embedded_datasets), workspace)
        elif name == "tree":
            attempt(lambda: [*map(branch_values, branches(root.file("f").object("tree")).values())])
        elif kind.startswith("TH"):
            attempt(root.histogram, "f", name)
    with suppress(InputError):
        read_model(
            [file],
            ReadOptions(dataset="weighted") if "w" in (attempt(root.classes, "f") or ()) else ReadOptions(),
        )
    return len(refused)


def _decode_node(node):
    closure([node])
    if node.kind == "RooRealVar" or is_category(node):
        (variable if node.kind == "RooRealVar" else category)(node)
    return [node[member] for member in list(node)]


if __name__ == "__main__":
    warnings.simplefilter("error")
    first, count = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        try:
            decode_all(damaged(seed))
        except Exception:
            print(seed, "".join(traceback.format_exc().splitlines(keepends=True)[-4:]))
