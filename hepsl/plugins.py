"""A registry of built-in entries, which installed packages extend through a group of entry points.

An entry is imported when it is first asked for, so a broken plug-in stops only the work that needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, TypeVar

from hepsl.diagnostics import warn
from hepsl.errors import InputError, suggestion

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """Entries by name: the built-in ones in their order, and then the plug-ins in that of their names.

    Args:
        group: The group of entry points, like "hepsl.readers".
        built_in: For each name, where the entry is: "module:attribute". No plug-in can take these names.
        attributes: What every entry must have. An entry that is a class is made without arguments.
        check: Takes a plug-in's name and entry, and raises if the entry breaks a further rule.
    """

    def __init__(
        self,
        group: str,
        built_in: Mapping[str, str],
        attributes: Sequence[str],
        check: Callable[[str, Entry], None] | None = None,
    ) -> None:
        self.group, self.attributes, self._check = group, attributes, check
        self.built_in = {name: EntryPoint(name, place, group) for name, place in built_in.items()}
        self._loaded: dict[str, Entry] = {}
        self._failed: dict[str, str] = {}

    @cached_property
    def _installed(self) -> list[EntryPoint]:
        return sorted(entry_points(group=self.group), key=lambda point: (point.name, point.value))

    def names(self) -> list[str]:
        """Of all entries, whether they work or not. None is imported."""
        return list(dict.fromkeys([*self.built_in, *(point.name for point in self._installed)]))

    def __getitem__(self, name: str) -> Entry:
        """The entry. An `InputError` says why, if it is unknown or broken."""
        if name not in self._loaded and name not in self._failed:
            if name in self.built_in:
                self._loaded[name] = self._load(self.built_in[name])
            else:
                self._load_plugin(name)
        if name in self._failed:
            raise InputError(self._failed[name])
        return self._loaded[name]

    def working(self) -> Iterator[tuple[str, Entry]]:
        """Each name with its entry. A plug-in that cannot be used is left out, with a warning."""
        for point in self._installed:
            if point.name in self.built_in:
                warn("broken_plugin", f"{self._title(point)} is ignored, since that name is built in")
        for name in self.names():
            try:
                entry = self[name]
            except InputError as error:
                warn("broken_plugin", str(error))
            else:
                yield name, entry

    def _load_plugin(self, name: str) -> None:
        points = [point for point in self._installed if point.name == name]
        if not points:
            raise InputError(f"{self.group} has no '{name}'; {suggestion(name, self.names())}")
        if len({point.value for point in points}) > 1:
            self._failed[name] = f"{' and '.join(map(self._title, points))} have one name; uninstall one"
            return
        try:
            entry = self._load(points[0])
            if self._check:
                self._check(name, entry)
            self._loaded[name] = entry
        except Exception as error:  # Another package's code may raise anything.
            self._failed[name] = (
                f"{self._title(points[0])} cannot be loaded ({type(error).__name__}: {error}); "
                "repair or uninstall it"
            )

    def _load(self, point: EntryPoint) -> Any:
        entry = point.load()
        entry = entry() if isinstance(entry, type) else entry
        if lacking := [name for name in self.attributes if not hasattr(entry, name)]:
            raise TypeError(f"it has no {', '.join(lacking)}")
        return entry

    def _title(self, point: EntryPoint) -> str:
        package = f" of {point.dist.name}" if point.dist else ""
        return f"the plug-in '{point.name}'{package} ({self.group}: {point.value})"
