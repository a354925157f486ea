"""Nodes of RooWorkspaces as the objects of one HS3 document, in which a name stands for one node."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from hepsl import caps
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError
from hepsl.readers.hs3.analysis import Hs3Analysis
from hepsl.readers.hs3.document import Entry, Hs3Document
from hepsl.readers.hs3.variables import Variables
from hepsl.readers.roofit.classes import ADVICE, CLASSES
from hepsl.readers.roofit.node import Node, Reference
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.variables import RooRealVar, variable

MASS = "MH"
_DEFAULT_MASS = 120.0
"""Combine's, whatever the workspace was built with."""


class Translation:
    """Grows as nodes are added.

    Args:
        mass: The value of MH.
        pois: The parameters of interest.
        given: Parameters that a datacard defines, which replace the variables of their names.
        discrete: The categories over whose states a fit runs. Any other keeps its state.
        renamed: New names for variables.
    """

    def __init__(
        self,
        mass: float | None,
        pois: tuple[str, ...],
        given: Collection[str] = (),
        discrete: Collection[str] = (),
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        self.document = Hs3Document(
            {"distributions": [], "metadata": {"hs3_version": "0.2", "packages": ["ROOT"]}}
        )
        self.variables = Variables(self.document, Hs3Analysis("", (), pois=pois))
        self.discrete = discrete
        self._mass, self._given, self._renamed = mass, given, renamed or {}
        self._references: dict[RootObject, Reference] = {}
        self._stored: dict[str, RooRealVar] = {}
        self._open: list[RootObject] = []

    def reference(self, node: RootObject) -> Reference:
        """The node's name or value, once it and its inputs are in the document."""
        if node not in self._references:
            self._references[node] = self._added(node, node.name)
        return self._references[node]

    def own(self, node: RootObject, name: str) -> Reference:
        """As `reference`, but apart from any other node of its name. If that is taken, it goes by `name`."""
        if not self._is_taken(node.name):
            return self.reference(node)
        while self._is_taken(name):
            name += "_"
        found = self._added(node, name)
        self._references.setdefault(node, found)
        return found

    def helper(self, expression: str, inputs: Sequence[Reference]) -> str:
        name = f"{expression} of {list(inputs)}"
        entry = {"type": "generic_function", "expression": expression, "dependents": list(inputs)}
        self.document.functions[name] = {**entry, "name": name}
        return name

    def _is_taken(self, name: str) -> bool:
        document = self.document
        return any(
            name in one for one in (document.functions, document.distributions, self._stored, self._given)
        )

    def _added(self, node: RootObject, name: str) -> Reference:
        if node.kind == "RooConstVar" and name not in self._given:
            return node.number("_value")
        if node.kind in ("RooRealVar", "RooConstVar"):
            return self._variable(replace(variable(node), name=self._renamed.get(name, name)), node)
        if name in self._given or name in self._stored:
            raise InputError(f"{node.buffer.label}: {node} has the name of a parameter; rename one")
        entry = {**self._entry(node), "name": name, "root_class": node.kind}
        is_pdf = entry["type"].endswith(("_dist", "_pdf"))
        first = (self.document.distributions if is_pdf else self.document.functions).setdefault(name, entry)
        if first != entry:
            warn(
                "repeated_entry",
                f"{node.buffer.label}: {node} is defined otherwise in another workspace; as in Combine, that one is used",
            )
        return name

    def _entry(self, node: RootObject) -> Entry:
        label, kind = node.buffer.label, node.kind.partition("<")[0]
        if kind not in CLASSES:
            needed = f", which {self._open[-1]} needs," if self._open else ""
            advice = ADVICE.get(kind, "the manual's page on RooWorkspaces lists those that are")
            raise InputError(f"{label}: {node}{needed} is of a class that is not supported; {advice}")
        if node in self._open:
            raise InputError(f"{label}: {node} depends on itself")
        caps.require_at_most(len(self._open), caps.NESTING // 2, f"{label}: the depth of its graph")
        self._open.append(node)
        try:
            return CLASSES[kind](Node(node, self))
        finally:
            self._open.pop()

    def _variable(self, stored: RooRealVar, node: RootObject) -> str:
        name = stored.name
        if name in self.document.functions:
            raise InputError(f"{node.buffer.label}: {node} has the name of a function; rename one")
        if name in self._stored:
            first = self._stored[name]
            is_used = name not in (*self._given, *self.variables.observables, MASS)
            if is_used and (first.constant, first.constant and first.value) != (
                stored.constant,
                stored.constant and stored.value,
            ):
                warn(
                    "repeated_entry",
                    f"{node.buffer.label}: {node} is set otherwise in another workspace; as in Combine, that one is used",
                )
            return name
        self._stored[name] = stored
        if name == MASS and name not in self._given:
            stored = self._at_mass(stored)
        is_constant = stored.constant and name not in self._given
        self.variables.declare(name, stored.value, (stored.low, stored.high), is_constant=is_constant)
        return name

    def _at_mass(self, stored: RooRealVar) -> RooRealVar:
        if MASS in self.variables.pois:
            return stored if self._mass is None else replace(stored, value=self._mass)
        if self._mass is None:
            warn(
                "default_assumed",
                f"as in Combine, MH is {_DEFAULT_MASS:g} unless --mass gives it; the workspace holds {stored.value:g}",
            )
        if not stored.constant:
            note("source_convention", "the workspace lets MH float; it is held, as by --freezeParameters MH")
        return replace(stored, value=_DEFAULT_MASS if self._mass is None else self._mass, constant=True)
