"""One node of a RooWorkspace while it is translated."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from hepsl.errors import InputError
from hepsl.readers.hs3.document import Entry
from hepsl.readers.hs3.variables import Variables
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.workspace import input_node

Reference = str | float
"""How HS3 points to something: by its name, or a constant by its value."""


class Translator(Protocol):
    variables: Variables
    discrete: Collection[str]

    def reference(self, node: RootObject) -> Reference: ...

    def helper(self, expression: str, inputs: Sequence[Reference]) -> str:
        """The name of a function that no node stands for."""


@dataclass(frozen=True)
class Node:
    stored: RootObject
    translator: Translator

    def one(self, member: str, default: Reference | None = None) -> Reference:
        """The input that a member holds. `default` stands for one that is not set."""
        if default is not None and (
            self.stored.get(member) is None or not self.stored.child(member).get("_arg")
        ):
            return default
        return self.translator.reference(input_node(self.stored, member))

    def many(self, member: str) -> list[Reference]:
        return [self.translator.reference(one) for one in self.stored.children(member)]

    def formula(self, expression: str, *inputs: Reference) -> str:
        """A new function of these inputs, which `expression` calls @0, @1 …"""
        return self.translator.helper(expression, inputs)

    def refuse_if(self, condition: object, feature: str) -> None:
        if condition:
            raise InputError(
                f"{self.stored.buffer.label}: {self.stored} has {feature}, which is not supported"
            )


Rule = Callable[[Node], Entry]
"""Makes the HS3 object of a node, but for its name."""


def plain(kind: str, **members: str) -> Rule:
    """An object whose keys hold what these members do. A star marks a list."""

    def entry(node: Node) -> Entry:
        held = {key: node.many(one[1:]) if one[0] == "*" else node.one(one) for key, one in members.items()}
        return {"type": kind, **held}

    return entry


def written(kind: str, expression: str, *inputs: Reference) -> Entry:
    return {"type": kind, "expression": expression, "dependents": list(inputs)}
