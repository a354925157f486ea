"""A source with its options, whether they come from flags, keyword arguments or a recipe."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from hepsl.diagnostics import Diagnostic, collecting, note
from hepsl.errors import InputError
from hepsl.formats.fields import brief, naming
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import Assignment
from hepsl.options import Options, declaration, declarations, flag, parsed
from hepsl.parallel import default_workers
from hepsl.pipeline.options import RECIPE_OPTIONS
from hepsl.readers.detect import Opened, open_source
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.options import ReadOptions
from hepsl.readers.recipe import as_recipe

Source = str | Path | Mapping[str, Any] | Sequence[str | Path] | Likelihood
Chosen = TypeVar("Chosen", bound=Options)


@dataclass(frozen=True)
class Job:
    source: Sequence[Opened] | Likelihood
    values: Mapping[str, Any]
    hepdata: Mapping[str, Any] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
    """From opening the source."""
    given: frozenset[str] = frozenset()
    """The options of this very call, as opposed to those of a recipe, which serves many jobs."""
    measured: str | None = None
    """A recipe's `poi`, if this call brings a prediction, for which that option names the coefficients."""

    @classmethod
    def of(cls, source: Source, values: Mapping[str, Any], hepdata: Mapping[str, Any] | None = None) -> "Job":
        """Opens the source. If it is a recipe, `values` and `hepdata` override the recipe's."""
        values = parsed(values, RECIPE_OPTIONS)
        given, hepdata = frozenset(values), {} if hepdata is None else hepdata
        if not isinstance(hepdata, Mapping):
            raise InputError(f"hepdata takes a dict, like that key of a recipe, and not {brief(hepdata)}")
        if isinstance(source, Likelihood):
            return cls(source, values, hepdata, given=given)
        is_several = isinstance(source, Iterable) and not isinstance(source, str | Mapping)
        names: list[Any] = list(source) if is_several else [source]  # type: ignore[arg-type]
        if not names:
            raise InputError("no source is given")
        measured = None
        with collecting() as found:
            opened = [open_source(name, ReadOptions.among(values)) for name in names]
            recipe = as_recipe(opened[0], declarations(*RECIPE_OPTIONS)) if len(opened) == 1 else None
            if recipe is not None:
                with naming(opened[0].name):
                    stated = parsed(recipe.values, RECIPE_OPTIONS)
                    if values.get("prediction") and not stated.get("prediction"):
                        measured = stated.pop("poi", None)
                    values = {**stated, **values}
                    opened = [open_source(name, ReadOptions.among(values)) for name in recipe.sources]
        return cls(
            opened, values, {**(recipe.hepdata if recipe else {}), **hepdata}, tuple(found), given, measured
        )

    def options(self, kind: type[Chosen]) -> Chosen:
        return kind.among(self.values)

    def on_default_workers(self) -> "Job":
        """With the workers that its driver allows, if neither the caller nor the recipe says how many."""
        return replace(self, values={"workers": default_workers(), **self.values})

    def note_idle(self, names: Collection[str], when: str) -> None:
        """Says that these options have no effect, of those that the caller set."""
        for kind in RECIPE_OPTIONS:
            for name in self.options(kind).changed():
                if name in names and name in self.given:
                    note("idle_option", f"{flag(name)} has no effect {when}")

    def stated_options(self, *kinds: type[Options]) -> dict[str, Any]:
        """For provenance: the options that were set, without this machine's folders, keys and addresses."""
        stated = {}
        for kind in kinds:
            changed = self.options(kind).changed()
            for item in fields(kind):
                if item.name in changed and item.name not in ClientOptions.names():
                    value = changed[item.name]
                    stated[item.name] = stated_value(value, declaration(item).path)
        return stated


def stated_value(value: Any, is_path: bool = False) -> Any:
    """An option's value for JSON, as one would type it. A path loses its folders."""
    if type(value) is tuple:
        return [stated_value(item, is_path) for item in value]
    if isinstance(value, Assignment) and is_path:
        return str(Assignment(value.name, stated_value(value.value, is_path)))
    if not isinstance(value, str):
        return value if isinstance(value, int | float) else str(value)
    path, colon, rest = value.partition(":")
    return (
        os.path.basename(os.path.normpath(path)) + colon + rest if is_path and os.path.exists(path) else value
    )
