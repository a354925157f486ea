"""What pyhf passes over in a workspace: misspelt names, and settings, observations and patches without effect."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.readers.workspaces.histfactory import choose_measurement
from hepsl.readers.workspaces.patches import Patch

Json = dict[str, Any]
_SIGNAL_NORMS = ("", "r", "poi", "sig", "signal", "signalstrength", "sigxsecoversm")
_SIGNAL_SAMPLE = re.compile(r"(?<![a-z])sig(?:nal)?(?![a-z])", re.I)
# ROOT's names for pyhf's modifiers, and pyhf's for their bins.
_DECORATION = re.compile(r"^(?:alpha|gamma|nom)_|_bin_\d+$|\[\d+\]$", re.I)


def modifier_names(value: Any) -> Iterator[str]:
    """Of the modifiers anywhere in a workspace or in a patch."""
    if isinstance(value, dict):
        if "type" in value and isinstance(value.get("name"), str):
            yield value["name"]
        else:
            for key, item in value.items():
                if key != "data":
                    yield from modifier_names(item)
    elif isinstance(value, list):
        for item in value:
            yield from modifier_names(item)


def require_no_misspelt_poi(workspace: Json, config: Json, pois: Iterable[str]) -> None:
    """A published background names a parameter of interest that it lacks, and so does a typing slip.

    After a slip the signal would pass for a free background, so a factor that looks like the signal's is refused.
    """
    scaled: dict[str, list[str]] = {}
    for channel in workspace["channels"]:
        for sample in channel["samples"]:
            for modifier in sample["modifiers"]:
                if modifier["type"] == "normfactor":
                    scaled.setdefault(modifier["name"], []).append(sample["name"])
    poi, fixed = config["poi"], {entry["name"] for entry in config["parameters"] if entry.get("fixed")}
    free = [name for name in scaled if name not in fixed]
    suspects = [
        *(name for name in scaled if any(_is_alike(name, one) for one in pois)),
        *(name for name in free if _core(name) in _SIGNAL_NORMS),
        *(name for name in free if all(map(_SIGNAL_SAMPLE.search, scaled[name]))),
    ]
    if suspects:
        raise InputError(
            f"no sample has the parameter of interest '{poi}'; did you mean '{suspects[0]}'? Correct the "
            f'measurement, or add --poi {suspects[0]}. If that is a background\'s factor, set the poi to ""'
        )
    if free:
        note(
            "unused_poi",
            f"no sample has the parameter of interest '{poi}', so all are backgrounds, with the free factors "
            f"{listing(free)}; if one of those is the signal's, name it with --poi",
        )


def require_signal_in_patches(base: Json, patched: Json, pois: Collection[str]) -> None:
    """A patch is how a signal comes, so samples that it adds without the parameter of interest are in doubt."""
    channels = [one for one in base.get("channels") or () if isinstance(one, dict)]
    before = {str(one.get("name")): _names_of(one.get("samples")) for one in channels}
    plain = [
        (channel["name"], sample)
        for channel in patched["channels"]
        if channel["name"] in before
        for sample in channel["samples"]
        if sample["name"] not in before[channel["name"]] and set(modifier_names(sample)).isdisjoint(pois)
    ]
    if not plain:
        return
    known = set(modifier_names(base.get("channels")))
    factors = [
        one["name"]
        for _, sample in plain
        for one in sample["modifiers"]
        if one["type"] == "normfactor" and one["name"] not in known
    ]
    places, poi = listing(f"'{sample['name']}' in '{name}'" for name, sample in plain), listing(pois)
    if factors and set(modifier_names(patched["channels"])).isdisjoint(pois):
        raise InputError(
            f"the patch adds {places} with the factor '{factors[0]}', and no sample has the parameter of interest "
            f"'{poi}'. Rename one, or add --poi {factors[0]}. If that is a background, set the poi to \"\""
        )
    warn(
        "patch_adds_background",
        f"the patch adds {places} without the parameter of interest '{poi}', so that counts as background",
    )


def note_unmatched_settings(config: Json, known: Collection[str], pois: Collection[str]) -> None:
    """`known` are the names of the modifiers. pyhf passes over a setting for any other."""
    for entry in config["parameters"]:
        name = entry["name"]
        if name in known or name in pois:
            continue
        bare = _DECORATION.sub("", name).lower()
        by_bare = {_DECORATION.sub("", one).lower(): one for one in known}
        spellings = [bare, re.sub("^stat_", "staterror_", bare), *get_close_matches(bare, by_bare, 1, 0.85)]
        meant = next((by_bare[one] for one in spellings if one in by_bare), None)
        problem = f"the measurement's setting for '{name}' matches no modifier; as in pyhf, it is ignored"
        if meant is None:
            note("unmatched_setting", problem)
        else:
            warn("unmatched_setting", f"{problem}; did you mean '{meant}'?")


def note_spare_observations(base: Json, patched: Json) -> None:
    # A patch that removes a channel leaves its observation behind.
    channels = [*_names_of(base.get("channels")), *_names_of(patched["channels"])]
    if spare := [name for name in _names_of(patched["observations"]) if name not in channels]:
        note(
            "unused_data",
            f"the observations {listing(spare)} belong to no channel; as in pyhf, they are ignored",
        )


def note_idle_patches(base: Json, patched: Json, patches: Sequence[Patch], measurement: str | None) -> None:
    if not patches:
        return
    if base == patched:
        warn("patch_has_no_effect", f"{' and '.join(patch.place for patch in patches)} changes nothing")
    used, before = choose_measurement(patched, measurement)["name"], base.get("measurements")
    for entry in patched["measurements"]:
        if entry["name"] != used and isinstance(before, list) and entry not in before:
            warn(
                "patch_has_no_effect",
                f"the patch changes the measurement '{entry['name']}', but '{used}' is the one in use",
            )


def _names_of(entries: Any) -> list[Any]:
    return (
        [entry.get("name") for entry in entries if isinstance(entry, dict)]
        if isinstance(entries, list)
        else []
    )


def _core(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower()).removeprefix("mu")


def _is_alike(name: str, poi: str) -> bool:
    """Short names differ by little even when they mean different things: mu_ST is no slip for mu_SIG."""
    one, other = sorted((_core(name), _core(poi)), key=len)
    if one == other or sorted(name.lower()) == sorted(poi.lower()):
        return True
    if re.findall(r"\d+", one) != re.findall(r"\d+", other):
        return False
    is_close = SequenceMatcher(None, name.lower(), poi.lower()).ratio() >= 0.83
    return (len(one) >= 3 and other.startswith(one)) or (len(other) >= 3 and is_close)
