"""An efficiency-map entry of a SModelS database: globalInfo.txt, and a folder with dataInfo.txt for each region."""

import ast
import posixpath
import re
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats.fields import brief, naming
from hepsl.formats.files import File, Folder, as_file
from hepsl.readers.tables import SMODELS_INFO
from hepsl.readers.tables.parse.arrays import nested_lists
from hepsl.readers.tables.parse.recasting_regions import RegionCounts, RegionSet, number_of, tables_of
from hepsl.readers.tables.table import Table

_DATA_INFO = "dataInfo.txt"
_KEY = re.compile(r"\s*([A-Za-z_]\w*)\s*:(.*)")
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")
_USED = ("dataId", "observedN", "expectedBG", "bgError", "thirdMoment", "covariance", "datasetOrder")


def entry_members(folder: Folder) -> list[str]:
    return [name for name in folder.members if posixpath.basename(name) == SMODELS_INFO]


def tables_from_smodels(folder: Folder) -> list[Table]:
    member, *others = entry_members(folder)
    if others:
        homes = [posixpath.dirname(name) for name in (member, *others)]
        raise InputError(
            f"{folder.name} holds {len(homes)} SModelS entries; pick one with --member: {listing(homes)}"
        )
    home = posixpath.dirname(member)
    file = as_file(folder.open(member))
    info = _fields(file)
    if not info:
        raise InputError(f"{file.name} is empty")
    inside = re.compile(re.escape(f"{home}/" if home else "") + f"[^/]+/{re.escape(_DATA_INFO)}")
    found = (_region(as_file(folder.open(name))) for name in folder.members if inside.fullmatch(name))
    regions = [region for region in found if region]
    if not regions:
        raise InputError(
            f"{folder.name} has no region with counts, in a folder with a {_DATA_INFO}; "
            "an entry of upper limits holds no likelihood"
        )
    name = info.get("id") or folder.basename
    with naming(file.name):
        sets = _sets(info, file) or _older_set(info, name)
    return tables_of(regions, sets, name, folder.name)


def _fields(file: File) -> dict[str, str]:
    """A value goes on after a comma or a backslash, and while its brackets are open."""
    fields: dict[str, list[str]] = {}
    lines: list[str] = []
    depth, goes_on = 0, False
    for number, raw in enumerate(file.text.split("\n"), start=1):
        line = _COMMENT.sub(lambda found: found[1] or "", raw).rstrip()
        found = _KEY.fullmatch(line)
        if found and not (depth > 0 and line[0].isspace()):
            if found[1] in fields and found[1] in _USED:
                raise InputError(f"{file.name}, line {number}: '{found[1]}' is given twice; keep one")
            lines, line, depth = [], found[2], 0
            fields[found[1]] = lines
        elif line.strip() and not (goes_on or depth > 0 or line[0].isspace()):
            raise InputError(f"{file.name}, line {number}: {brief(line)} is not of the form 'key: value'")
        goes_on = line.endswith((",", "\\")) or (goes_on and not line)
        lines.append(line.removesuffix("\\").strip())
        depth += sum(map(line.count, "[{")) - sum(map(line.count, "]}"))
    return {key: " ".join(parts).strip() for key, parts in fields.items()}


def _region(file: File) -> RegionCounts | None:
    fields = _fields(file)
    if fields.get("dataType", "").strip("'\"") == "upperLimit":
        return None
    with naming(file.name):
        observed, error = (number_of(fields.get(key), key) for key in ("observedN", "bgError"))
        background, third = (number_of(fields.get(key), key, True) for key in ("expectedBG", "thirdMoment"))
        if background is None or not fields.get("dataId"):
            raise InputError("a region needs the lines 'dataId: NAME' and 'expectedBG: NUMBER'")
    return RegionCounts(fields["dataId"].strip("'\""), observed, background, error, third)


def _literal(info: dict[str, str], key: str) -> dict[Any, Any]:
    try:
        value = ast.literal_eval(info.get(key, "{}"))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError(f"{key} must be a Python dictionary of plain values, not {brief(info[key])}")
    return value


def _sets(info: dict[str, str], file: File) -> list[RegionSet]:
    """From the keys of SModelS 3.2."""
    mappings, labels = _literal(info, "regionMappings"), _literal(info, "regionSets")
    sets = []
    for name, models in _literal(info, "statModels").items():
        if not _is_list(models) or not all(_is_list(pair) and len(pair) == 2 for pair in models):
            raise InputError(f"statModels must list (kind, file) pairs for '{name}', not {brief(models)}")
        paths = [str(path) for kind, path in models if kind == "sl"]
        others = [str(path) for kind, path in models if kind in ("pyhf", "full_pyhf")]
        if others:
            note(
                "other_likelihood",
                f"{file.name}: the set '{name}' has a full likelihood, which --member {others[0]} reads",
            )
        if not paths:
            continue
        if not _is_list(labels.get(name)) or not all(isinstance(label, str) for label in labels[name]):
            raise InputError(f"regionSets must list the regions of '{name}', which statModels names")
        regions = [_data_id(label, mappings.get(label)) for label in labels[name]]
        matrix = as_file(file.beside(paths[0]))
        sets.append(RegionSet(str(name), regions, nested_lists(matrix.text, matrix.name)))
    return sets


def _older_set(info: dict[str, str], name: str) -> list[RegionSet]:
    if "jsonFiles" in info:
        note(
            "other_likelihood", "the entry has a full likelihood too, in its jsonFiles, which --member reads"
        )
    if "covariance" not in info:
        return []
    if "datasetOrder" not in info:
        raise InputError("it has a covariance, and needs datasetOrder to say which regions that is about")
    order = [
        part.strip().strip("'\"") for part in info["datasetOrder"].strip("[]() ").split(",") if part.strip()
    ]
    return [RegionSet(name, order, nested_lists(info["covariance"], "covariance"))]


def _data_id(label: str, mapping: Any) -> str:
    found = mapping.get("smodels") if isinstance(mapping, dict) else mapping
    return label if found is None else str(found)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)
