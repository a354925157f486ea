"""Keeps the finished blocks of a batch beside its output, so that a run that was stopped goes on from there.

The file has a line of JSON for each block, under a digest of the question and the block's yields. So a line is
used only for the very same question, and one that was cut off is passed over.
"""

import json
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import astuple, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError
from hepsl.inference.signals.results import BatchResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.version import __version__


def journal_path(output: str | Path) -> Path:
    return Path(f"{output}.hepsl-partial")


def fingerprint(model: Likelihood, *settings: Any) -> bytes:
    """Differs if the `settings`, the data, the parameters or the yields at some arbitrary points do."""
    model, parameters = model.binned(), model.parameters
    steps = np.random.default_rng(0).uniform(-1.5, 1.5, (len(parameters), 4))
    points = parameters.init[:, None] + steps * parameters.spread.clip(max=0.5)[:, None]
    with np.errstate(all="ignore"):
        yields = model.yields(points)
        arrays = [yields, model.observations.deviances(yields), model.observations.counts]
    if model.absorbed_regions is not None:
        arrays.append(model.absorbed_regions.transfer)
    stated = repr((__version__, settings, model.one_step, parameters.items, model.provenance))
    return sha256(stated.encode() + b"".join(array.tobytes() for array in arrays)).digest()


class Journal:
    """`question` is a `fingerprint`, and `blank` a result of the kind that the blocks have."""

    def __init__(self, path: Path, question: bytes, blank: BatchResult) -> None:
        self._path, self._question, self._blank = path, question, blank
        self._finished: dict[str, BatchResult] = {}
        self.resumed = 0
        """How many points were taken from the file."""
        with suppress(FileNotFoundError), path.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    self._finished[entry["key"]] = self._decoded(entry)

    def get(self, yields: Array) -> BatchResult | None:
        found = self._finished.pop(self._key(yields), None) if self._finished else None
        self.resumed += len(found or ())
        return found

    def put(self, yields: Array, found: BatchResult) -> None:
        arrays = {
            name: values.tolist() if values.dtype == object else b64encode(values.tobytes()).decode()
            for name, values in found.arrays().items()
        }
        entry = {"key": self._key(yields), "diagnostics": list(map(astuple, found.diagnostics)), **arrays}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                # The line break comes first, since the last line may have been cut off.
                file.write("\n" + json.dumps(entry))
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}; choose another output") from None

    def _key(self, yields: Array) -> str:
        return sha256(self._question + yields.tobytes()).hexdigest()

    def _decoded(self, entry: dict[str, Any]) -> BatchResult:
        arrays: dict[str, Any] = {
            name: np.array(entry[name], dtype=object)
            if like.dtype == object
            else np.frombuffer(b64decode(entry[name])).reshape(-1, *like.shape[1:]).copy()
            for name, like in self._blank.arrays().items()
        }
        return replace(
            self._blank, diagnostics=tuple(Diagnostic(*one) for one in entry["diagnostics"]), **arrays
        )
