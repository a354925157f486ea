"""What a datacard takes from RooWorkspaces: parameters, functions and pdfs."""

from collections.abc import Sequence
from dataclasses import replace

from hepsl.diagnostics import note
from hepsl.errors import InputError, suggestion
from hepsl.models.bin_axes import BinAxis
from hepsl.models.expressions import Expression
from hepsl.models.parameters import Parameter
from hepsl.models.spec import Channel, Sample
from hepsl.models.unbinned.categories import Category
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import ProcessColumn
from hepsl.readers.combine.pois import SignalModel
from hepsl.readers.combine.processes import DatacardProcess
from hepsl.readers.combine.templates import Templates
from hepsl.readers.hs3.data import DataSet
from hepsl.readers.hs3.densities import DensityReader, Summand
from hepsl.readers.hs3.document import Entry
from hepsl.readers.hs3.functions import Hs3Functions
from hepsl.readers.hs3.measurements import Constraints
from hepsl.readers.hs3.terms import Product, Products
from hepsl.readers.roofit.translation import MASS, Translation
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.variables import variable


class CardWorkspaces:
    """All of a card's workspaces as one, in which equal names are one parameter.

    It completes the card's `rateParam` and `extArg` lines that name a workspace.
    """

    def __init__(
        self, card: Datacard, templates: Templates, signals: SignalModel, mass: float | None
    ) -> None:
        self._card, self._templates = card, templates
        functions = {name: node for name in card.rate_params if (node := self._imported(name, mass))}
        self._given = {*card.lines(), *signals.parameters} - set(functions)
        renamed = {old: new[-1] for old, new in card.renamed.items() if new[-1] in card.params}
        self._translation = Translation(mass, tuple(signals.pois), self._given, card.discrete, renamed)
        self._variables = self._translation.variables
        self._functions = Hs3Functions(self._translation.document, self._variables)
        self._constraints = Constraints(self._functions)
        self._counted: dict[str, tuple[DataSet, dict[str, Entry]]] = {}
        """For each channel with pdfs: its data, and the axes that they are counted on."""
        self.factors: dict[str, Expression] = {}
        """The `rateParam`s and `extArg`s that are functions."""
        for name, node in functions.items():
            with card.rate_params[name].line.naming():
                self.factors[name] = self._functions.expression(self._translation.reference(node))

    @property
    def channels(self) -> list[Channel]:
        """Those that stand for constraints within the pdfs."""
        return self._constraints.channels

    def parameters(self) -> list[Parameter]:
        """Those that the card does not define."""
        found = self._variables.parameters
        if twice := [name for name in found if name in self._given and found[name].constraint]:
            raise InputError(
                f"a pdf constrains '{twice[0]}', which the card defines too; keep one of the two"
            )
        return [one for name, one in found.items() if name not in self._given]

    def region(
        self, name: str, data: DataSet, processes: Sequence[DatacardProcess], samples: Sequence[Sample]
    ) -> Channel | Category:
        """Of `processes` that have a pdf, and `samples` that have templates."""
        self._variables.observables.update(data.axes)
        reader, parts = DensityReader(name, data, self._constraints), []
        for process in processes:
            with self._templates.naming(process.column):
                parts += self._summands(reader, process)
        with self._card.head.rate_line.naming():
            region = reader.region(parts, samples, self._templates.axes(name, data))
        if processes:
            self._counted[name] = data, reader.axes
        return region

    def bin_axes(self, channel: Channel) -> list[BinAxis]:
        """Those of its histograms, or else of its pdfs."""
        if channel.name not in self._counted:
            return self._templates.bin_axes(channel.name)
        data, axes = self._counted[channel.name]
        return self._templates.bin_axes(channel.name) or data.bin_axes(channel, axes)

    def norm(self, column: ProcessColumn) -> Product:
        """The factor `<pdf>_norm`, or 1. As in Combine, no two columns share one that is a variable."""
        node = self._templates.norm(column)
        if node is None:
            return Product(column.process)
        stem = f"shape{'Sig' if column.is_signal else 'Bkg'}_{column.process}_{column.channel}_"
        is_meant = node.name in self._card.params or node.name in self._card.rate_params
        is_meant &= node.kind == "RooRealVar" and not self._variables.is_known(node.name)
        reference = (
            self._translation.reference(node) if is_meant else self._translation.own(node, f"{stem}_norm")
        )
        if (
            isinstance(reference, str)
            and reference != node.name
            and reference in self._variables.ranges
            and self._variables.constant(reference) is None
        ):
            note(
                "source_convention",
                f"as in Combine, {column} has its own copy of '{node.name}', which is called '{reference}'",
            )
        return replace(Products(self._functions).product(reference), name=column.process)

    def _summands(self, reader: DensityReader, process: DatacardProcess) -> list[Summand]:
        column, pdf = process.column, process.pdf
        assert pdf is not None
        name = self._translation.own(pdf, f"{pdf.name}_{column.channel}_{column.process}")
        if name not in self._translation.document.distributions:
            raise InputError(f"{pdf} is no pdf and no histogram")
        weight = Product(column.process, float(process.yields[0]), tuple(process.modifiers))
        weight, found = weight.times(self.norm(column)), []
        parts = reader.shares(self._translation.document.distribution(name))
        for part in parts:
            label = column.process if len(parts) == 1 else f"{column.process}_{part.density['name']}"
            found.append(Summand(replace(weight.times(part.weight), name=label), part.density, label))
        return found

    def _imported(self, name: str, mass: float | None) -> RootObject | None:
        """Gives a line the value and range of its variable. If it stands for a function, returns that."""
        free = self._card.rate_params[name]
        if free.stored is None:
            return None
        path, workspace, stored_name = free.stored
        with free.line.naming():
            nodes = self._templates.workspace(free.line, path, workspace).nodes
            if stored_name not in nodes:
                raise InputError(
                    f"'{workspace}' of {path} has no '{stored_name}'; {suggestion(stored_name, nodes)}"
                )
            if nodes[stored_name].kind not in ("RooRealVar", "RooConstVar"):
                return nodes[stored_name]
            stored = variable(nodes[stored_name])
        free.value = mass if name == MASS and mass is not None else stored.value
        free.range = min(stored.low, free.value), max(stored.high, free.value)
        free.is_constant = stored.constant or name == MASS
        return None
