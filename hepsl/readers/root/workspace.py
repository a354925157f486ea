"""A RooWorkspace as a graph of named nodes, with its data sets, named sets, snapshots and ModelConfigs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from hepsl import caps
from hepsl.errors import InputError
from hepsl.readers.root.objects import RootObject

Inputs = dict[str, RootObject | list[RootObject] | None]


@dataclass(frozen=True)
class ModelConfig:
    """RooStats' description of a model: names of nodes of the workspace. What it leaves out is empty."""

    name: str
    pdf: str
    data: str
    snapshot: str
    pois: tuple[str, ...]
    nuisances: tuple[str, ...]
    observables: tuple[str, ...]
    global_observables: tuple[str, ...]
    conditional_observables: tuple[str, ...]
    external_constraints: tuple[str, ...]


class RooWorkspace:
    """Each part is decoded when it is first asked for."""

    def __init__(self, stored: RootObject) -> None:
        self.label = stored.buffer.label
        if stored.kind != "RooWorkspace":
            raise InputError(f"{self.label} is a {stored.kind}, and no RooWorkspace")
        self._stored = stored

    @cached_property
    def nodes(self) -> dict[str, RootObject]:
        """Its variables, categories, functions and pdfs."""
        return _by_name(self._stored.children("_allOwnedNodes"))

    @cached_property
    def datasets(self) -> dict[str, RootObject]:
        """Its RooDataSets and RooDataHists."""
        return _by_name(self._stored.children("_dataList"))

    @cached_property
    def embedded_datasets(self) -> dict[str, RootObject]:
        """The RooDataHists that came in with a RooHistPdf or RooHistFunc."""
        return _by_name(self._optional("_embeddedDataList"))

    @cached_property
    def named_sets(self) -> dict[str, tuple[str, ...]]:
        sets = self._stored.mapping("_namedSets", RootObject) if "_namedSets" in self._stored else {}
        return {str(name): tuple(one.name for one in members.children()) for name, members in sets.items()}

    @cached_property
    def snapshots(self) -> dict[str, dict[str, RootObject]]:
        """Each holds copies of variables and categories."""
        return {one.text("_name"): _by_name(one.children()) for one in self._optional("_snapshots")}

    @cached_property
    def generic_objects(self) -> dict[str, RootObject]:
        """Whatever else it holds."""
        held = self._optional("_genObjects")
        return _by_name(
            inner for one in held for inner in (one.children() if one.kind == "RooTObjWrap" else [one])
        )

    @cached_property
    def model_configs(self) -> dict[str, ModelConfig]:
        held = self.generic_objects.items()
        return {name: self._model_config(one) for name, one in held if one.kind == "RooStats::ModelConfig"}

    def _model_config(self, stored: RootObject) -> ModelConfig:
        def text(part: str) -> str:
            return stored.text(f"f{part}Name") if f"f{part}Name" in stored else ""

        def names(part: str) -> tuple[str, ...]:
            if text(part) and text(part) not in self.named_sets:
                raise InputError(
                    f"{self.label}: {stored} names the set '{text(part)}', which the workspace lacks"
                )
            return self.named_sets.get(text(part), ())

        sets = ("POI", "NuisParams", "Observables", "GlobalObs", "ConditionalObs", "ExtConstraints")
        return ModelConfig(stored.name, text("Pdf"), text("Data"), text("Snapshot"), *map(names, sets))

    def _optional(self, member: str) -> list[RootObject]:
        return self._stored.children(member) if member in self._stored else []


def inputs(node: RootObject) -> Inputs:
    """What a node depends on, by the member that holds it: a node, None, or a list of nodes.

    A RooSimultaneous has each of its pdfs under `_pdfProxyList/<the state of its category>`.
    """
    found: Inputs = {}
    for member in list(node):
        held = node.decoded[member]
        if member == "_pdfProxyList":
            found |= {f"{member}/{proxy.name}": proxy.child("_arg") for proxy in node.children(member)}
        elif isinstance(held, RootObject) and "Proxy" in held.kind:
            found[member] = held.typed("_arg", RootObject | None) if "_arg" in held else held.children()
    return found


def input_node(node: RootObject, member: str) -> RootObject:
    """The one input that a member stands for. For a list of them there is `node.children(member)`."""
    return node.child(member).child("_arg")


def closure(roots: Iterable[RootObject]) -> list[RootObject]:
    """The nodes and all that they depend on, each once and after its inputs.

    It refuses cycles and graphs deeper than `caps.NESTING`, so whoever calls it first may then recurse.
    """
    depths: dict[RootObject, int] = {}
    path: set[RootObject] = set()

    def depth(node: RootObject) -> int:
        if node not in depths:
            if node in path:
                raise InputError(f"{node.buffer.label}: {node} depends on itself")
            path.add(node)
            caps.require_at_most(
                len(path), caps.NESTING, what := f"{node.buffer.label}: the depth of its graph"
            )
            below = [
                one for held in inputs(node).values() for one in (held if isinstance(held, list) else [held])
            ]
            depths[node] = 1 + max((depth(one) for one in below if one is not None), default=0)
            caps.require_at_most(depths[node], caps.NESTING, what)
            path.remove(node)
        return depths[node]

    for root in roots:
        depth(root)
    return list(depths)


def _by_name(objects: Iterable[RootObject]) -> dict[str, RootObject]:
    """Of two with one name, RooFit finds the first."""
    found: dict[str, RootObject] = {}
    for one in objects:
        found.setdefault(one.name, one)
    return found
