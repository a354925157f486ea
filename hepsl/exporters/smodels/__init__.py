"""An entry of a SModelS database, but for its efficiency maps."""

import builtins
import json
import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.exporters.recasting.options import LuminosityOptions, warn_if_missing
from hepsl.exporters.recasting.regions import RecastAnalysis, unique_names
from hepsl.options import option

_DATA_INFO = "dataInfo.txt"
_COVARIANCE = "covariance.cov"
_SET = "all"
_KNOWN_NAMES = {"fb", "pb", "GeV", "TeV", *dir(builtins), *keyword.kwlist}


@dataclass(frozen=True)
class SModelSOptions(LuminosityOptions):
    sqrts: float | None = option(None, "The collision energy in TeV, for SModelS.", type=float, least=1e-3)


class SModelSExporter:
    options = SModelSOptions
    file_name = "smodels.zip"

    def export(self, request: ExportRequest[SModelSOptions]) -> Exported:
        from hepsl.exporters.recasting.moments import recast
        from hepsl.exporters.smodels.moments import smodels_moments

        analysis, loss = recast(request, "SModelS", with_limits=True, skewed=smodels_moments)
        warn_if_missing(request.options, ["integrated_luminosity", "sqrts"], "SModelS")
        if empty := [name for name, n in zip(analysis.regions, analysis.observed, strict=True) if n == 0]:
            note(
                "smodels_empty_bins",
                f"SModelS 3.2 does not fit the background of a bin without events, as {listing(empty)}; its limits "
                "can then be 10–30% lower than this likelihood's, which the loss leaves out",
            )
        files = _files(analysis, request.options.integrated_luminosity, request.options.sqrts)
        _require_no_other_regions(request.output, files)
        return Exported(files, loss)


def _files(analysis: RecastAnalysis, luminosity: float | None, sqrts: float | None) -> dict[str, bytes]:
    names, covariance = list(analysis.regions), json.dumps(analysis.m2.tolist())
    info = {
        "id": _text(analysis.name),
        "sqrts": sqrts and f"{sqrts!r}*TeV",
        "lumi": luminosity and f"{luminosity!r}/fb",
        "regionMappings": repr({name: {"type": "SR", "smodels": name, "sl": name} for name in names}),
        "regionSets": repr({_SET: names}),
        "statModels": repr({_SET: [("sl", _COVARIANCE)]}),
        # For SModelS before 3.2. Later ones warn, and pass over them.
        "datasetOrder": json.dumps(names),
        "covariance": covariance,
    }
    files = {"globalInfo.txt": _lines(info), _COVARIANCE: f"{covariance}\n".encode()}
    # SModelS finds the maps with a glob, in which a folder's brackets would be a pattern.
    folders = unique_names([re.sub(r"\W", "_", name.replace("]", "")) for name in names])
    for at, folder in enumerate(folders):
        observed, expected = (
            f"{limit / luminosity:.5g}*fb" if luminosity and isfinite(limit) else None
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
        files[f"{folder}/{_DATA_INFO}"] = _lines(region)
    return files


def _require_no_other_regions(entry: Path, files: Mapping[str, bytes]) -> None:
    """SModelS takes any folder with a dataInfo.txt for a region."""
    for item in sorted(entry.glob(f"*/{_DATA_INFO}")):
        if (name := item.relative_to(entry).as_posix()) not in files:
            raise InputError(
                f"{entry} holds '{name}', which is no part of this export; choose an empty folder, and copy the "
                "efficiency maps into it"
            )


def _lines(fields: Mapping[str, object]) -> bytes:
    return "".join(f"{key}: {value}\n" for key, value in fields.items() if value is not None).encode()


def _text(name: str) -> str:
    """SModelS evaluates a value, and takes it for text if that fails: as it does at a first word that it does not know."""
    first = re.match(r"[A-Za-z]\w*", name)
    return name if first and first[0] not in _KNOWN_NAMES else repr(name)
