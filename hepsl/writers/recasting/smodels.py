"""An entry of a SModelS database, but for its efficiency maps."""

import builtins
import json
import keyword
import re
from collections.abc import Mapping

import numpy as np

from hepsl.writers.recasting.regions import RecastAnalysis, distinct

DATA_INFO = "dataInfo.txt"
_COVARIANCE = "covariance.cov"
_SET = "all"
_KNOWN_NAMES = {"fb", "pb", "GeV", "TeV", *dir(builtins), *keyword.kwlist}


def smodels_files(analysis: RecastAnalysis) -> dict[str, bytes]:
    names, covariance = list(analysis.regions), json.dumps(analysis.m2.tolist())
    info = {
        "id": _text(analysis.name),
        "sqrts": analysis.energy and f"{analysis.energy!r}*TeV",
        "lumi": analysis.luminosity and f"{analysis.luminosity!r}/fb",
        "regionMappings": repr({name: {"type": "SR", "smodels": name, "sl": name} for name in names}),
        "regionSets": repr({_SET: names}),
        "statModels": repr({_SET: [("sl", _COVARIANCE)]}),
        # For SModelS before 3.2. Later ones warn, and pass over them.
        "datasetOrder": json.dumps(names),
        "covariance": covariance,
    }
    files = {"globalInfo.txt": _lines(info), _COVARIANCE: f"{covariance}\n".encode()}
    # SModelS finds the maps with a glob, in which a folder's brackets would be a pattern.
    folders = distinct([re.sub(r"\W", "_", name.replace("]", "")) for name in names])
    for at, folder in enumerate(folders):
        observed, expected = (
            f"{limit / analysis.luminosity:.5g}*fb" if analysis.luminosity and np.isfinite(limit) else None
            for limit in analysis.limits[at]
        )
        count = float(analysis.observed[at])
        region = {
            "dataType": "efficiencyMap",
            "dataId": _text(names[at]),
            "observedN": int(count) if count.is_integer() else count,
            "expectedBG": float(analysis.m1[at]),
            "bgError": float(analysis.errors[at]),
            "thirdMoment": None if analysis.m3 is None else float(analysis.m3[at]),
            "upperLimit": observed,
            "expectedUpperLimit": expected,
        }
        files[f"{folder}/{DATA_INFO}"] = _lines(region)
    return files


def _lines(fields: Mapping[str, object]) -> bytes:
    return "".join(f"{key}: {value}\n" for key, value in fields.items() if value is not None).encode()


def _text(name: str) -> str:
    """SModelS evaluates a value, and takes it for text if that fails: as it does at a first word that it does not know."""
    first = re.match(r"[A-Za-z]\w*", name)
    return name if first and first[0] not in _KNOWN_NAMES else repr(name)
