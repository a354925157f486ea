"""Which of a file's analyses is read: the one on the observed data, which ROOT does not write first."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.fields import naming, sequence
from hepsl.readers.hs3.data import DataSet, read_data, size_of
from hepsl.readers.hs3.document import Entry, Hs3Document, by_name, checked, described, lookup, names_in

_POIS = ("parameters_of_interest", "parameter_of_interest")
_AUXILIARY = ("aux_distributions", "aux_likelihood_terms")
_SIMULATED = re.compile(r"asimov|pseudo|(?<![a-z])(?:toys?|expected|exp|mc)(?![a-z])")
_OBSERVED = re.compile(r"(?<![a-z])(?:obs|observed)(?![a-z])|obsdata")


@dataclass(frozen=True)
class Hs3Analysis:
    name: str
    terms: tuple[tuple[str, DataSet], ...]
    """Each distribution with its data."""
    auxiliary: tuple[str, ...] = ()
    auxiliary_data: tuple[str, ...] = ()
    pois: tuple[str, ...] = ()
    domains: tuple[str, ...] = ()
    init: str | None = None
    has_data: bool = True
    """If not, zeros stand in."""

    @property
    def is_simulated(self) -> bool:
        """By the names of its data: by what they all share, since the rest are the names of channels."""
        words = [set(_words(data.name).split()) for _, data in self.terms]
        shared = " ".join(set.intersection(*words))
        return bool(_SIMULATED.search(shared)) and ("asimov" in shared or not self._is_named_observed)

    @property
    def _is_named_observed(self) -> bool:
        return all(_OBSERVED.search(_words(data.name)) for _, data in self.terms)

    def merit(self) -> tuple[bool, ...]:
        whole = all(data.is_whole() for _, data in self.terms)
        return not self.is_simulated, "asimov" not in self.name.lower(), whole, self._is_named_observed


def choose_analysis(document: Hs3Document, name: str | None) -> Hs3Analysis:
    found = {key: _from_analysis(document, entry) for key, entry in document.analyses.items()}
    if not found or (name is not None and name not in found):
        bare = {key: _from_likelihood(document, entry) for key, entry in document.likelihoods.items()}
        found = {**bare, **found} or _paired(document, name)
    if name is not None:
        if name not in found:
            raise InputError(f"no analysis is named '{name}'; {suggestion(name, found)}")
        return found[name]
    best = max(one.merit() for one in found.values())
    left = [one for one in found.values() if one.merit() == best]
    left = [one for one in left if one.pois] or left
    if len(left) > 1 and _are_channels(document, left):
        note(
            "source_chosen",
            f"the analyses {listing(one.name for one in left)} are the channels of one model, and are joined",
        )
        return _joined(left)
    if len({tuple((pdf, data.name) for pdf, data in one.terms) for one in left}) > 1:
        raise InputError(
            f"{len(left)} analyses could be the observed one",
            advice="pick one with --measurement: " + listing((one.name for one in left), 20),
            options=["measurement"],
        )
    if len(found) > 1:
        note(
            "source_chosen",
            f"the analysis '{left[0].name}' is used; --measurement picks one of {listing(found)}",
        )
    return left[0]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _from_analysis(document: Hs3Document, entry: Entry) -> Hs3Analysis:
    what = f"the analysis '{entry['name']}'"
    checked(entry, what, ["likelihood"], [*_POIS, *_AUXILIARY, "domains", "domain", "init", "prior"])
    with naming(what):
        if entry.get("prior"):
            note("entry_ignored", f"the prior of {what} is not used")
        bare = _from_likelihood(document, lookup(document.likelihoods, entry["likelihood"], "likelihood"))
        return replace(
            bare,
            auxiliary=bare.auxiliary + _listed(entry, _AUXILIARY),
            name=entry["name"],
            pois=_listed(entry, _POIS),
            domains=tuple(names_in(entry.get("domains", entry.get("domain")), "domains")),
            init=next(iter(names_in(entry.get("init"), "init")), None),
        )


def _from_likelihood(document: Hs3Document, entry: Entry) -> Hs3Analysis:
    what = f"the likelihood '{entry['name']}'"
    checked(entry, what, ["distributions", "data"], [*_AUXILIARY, "aux_data"])
    with naming(what):
        distributions, data = (
            names_in(entry["distributions"], "distributions"),
            sequence(entry["data"], "data"),
        )
        if len(distributions) != len(data) or not data:
            raise InputError(f"it has {len(distributions)} distributions and {len(data)} data sets")
        return Hs3Analysis(
            entry["name"],
            tuple((pdf, _data(document, one)) for pdf, one in zip(distributions, data, strict=True)),
            _listed(entry, _AUXILIARY),
            tuple(names_in(entry.get("aux_data"), "aux_data")),
            tuple(document.tagged("group_POI")),
        )


def _listed(entry: Entry, spellings: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for key in spellings for name in names_in(entry.get(key), key))


def _data(document: Hs3Document, reference: Any) -> DataSet:
    if isinstance(reference, str):
        return read_data(lookup(document.data, reference, "data set"))
    return read_data({"name": "value", "type": "point", "value": reference})


def _paired(document: Hs3Document, name: str | None) -> dict[str, Hs3Analysis]:
    """Without a likelihood, each data set goes with the outermost distribution in its observables."""
    pois = document.tagged("group_POI")
    inner = {other for pdf in document.distributions for other in document.reached_from(pdf) - {pdf}}
    outermost = [pdf for pdf in document.distributions if pdf not in inner]
    if not document.data:
        return {"all": _without_data(document, outermost, pois)}
    groups: dict[str, list[tuple[str, DataSet]]] = {}
    for data in map(read_data, document.data.values()):
        fitting = [pdf for pdf in outermost if data.axes and set(data.axes) <= document.reached_from(pdf)]
        named = [pdf for pdf in fitting if pdf == name]
        labelled = [pdf for pdf in fitting if data.name.endswith(f"_{pdf.removeprefix('model_')}")]
        fitting = (
            named or labelled or [pdf for pdf in fitting if document.reached_from(pdf) & set(pois)] or fitting
        )
        if len(fitting) > 1:
            raise InputError(
                f"the file has no likelihood, and several distributions fit the data '{data.name}'; "
                f"pick one with --measurement: {listing(fitting)}"
            )
        for pdf in fitting:
            group = data.name.removesuffix(f"_{pdf.removeprefix('model_')}")
            groups.setdefault(pdf if named and pdf not in groups else group, []).append((pdf, data))
    if not groups:
        raise InputError("the file has no likelihood, and no distribution is in the observables of its data")
    note(
        "default_assumed",
        "the file has no likelihood, so its data are paired with the distributions in their observables",
    )
    found = {key: Hs3Analysis(key, tuple(terms), pois=tuple(pois)) for key, terms in groups.items()}
    used = [pdf for terms in groups.values() for pdf, _ in terms]
    return {"all": _joined(list(found.values()))} if name is None and len(set(used)) == len(used) else found


def _without_data(document: Hs3Document, outermost: list[str], pois: list[str]) -> Hs3Analysis:
    """Only HistFactory's channels say by themselves what their observables are."""
    kinds = {document.distributions[pdf]["type"] for pdf in outermost}
    if "histfactory_dist" not in kinds or not kinds <= {"histfactory_dist", "gaussian_dist", "poisson_dist"}:
        raise InputError("the file holds no data, so it is no likelihood; export the workspace with its data")
    terms = []
    for entry in map(document.distribution, outermost):
        if entry["type"] == "histfactory_dist":
            with naming(described(entry)):
                axes = by_name(entry.get("axes"), "axes")
                terms.append((entry["name"], DataSet("zeros", axes, np.zeros(size_of(axes)), None)))
    return Hs3Analysis("all", tuple(terms), pois=tuple(pois), has_data=False)


def _are_channels(document: Hs3Document, analyses: list[Hs3Analysis]) -> bool:
    used = sorted(pdf for one in analyses for pdf, _ in one.terms)
    alike = len({(one.pois, one.init) for one in analyses}) == 1
    return alike and any(used == sorted(labels) for labels in document.simultaneous())


def _joined(analyses: list[Hs3Analysis]) -> Hs3Analysis:
    def gathered(field: str) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(item for one in analyses for item in getattr(one, field)))

    fields = ("terms", "auxiliary", "auxiliary_data", "pois", "domains")
    return Hs3Analysis(analyses[0].name, *map(gathered, fields), init=analyses[0].init)  # type: ignore[arg-type, misc]
