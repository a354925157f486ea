"""Everything that says how a source becomes a model."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from hepsl.formats.inline import InlineDocument, PatchSetSyntax, PatchSyntax
from hepsl.options import Options, declaration, option
from hepsl.readers.edit_options import EditOptions, SignalOptions
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.protocol import CARDS
from hepsl.readers.registry import READERS
from hepsl.readers.tables.options import TableOptions

_PATCHABLE = ("workspace", "record")


@dataclass(frozen=True)
class BinningOptions(Options):
    SUBJECT = CARDS

    bin_width: float | None = option(
        None,
        "Unbinned: the bin width of the binned form, in place of the file's or the automatic one.",
        type=float,
        formats=["unbinned", "hs3", "rooworkspace"],
    )


_OWN = {name: reader.options for name, reader in READERS.working() if reader.options}
_PLUGINS = [options for name, options in _OWN.items() if name not in READERS.built_in]
_BUILT_IN = [options for name, options in _OWN.items() if name in READERS.built_in]

if TYPE_CHECKING:
    FormatOptions = Options
else:
    # The plug-ins come last among the bases, so that none can replace an option of ours.
    FormatOptions = dataclass(frozen=True)(
        type("FormatOptions", tuple(dict.fromkeys(_BUILT_IN + _PLUGINS)), {})
    )


@dataclass(frozen=True)
class ReadOptions(SignalOptions, TableOptions, ClientOptions, BinningOptions, EditOptions, FormatOptions):
    """The common options, and those of every reader. So each reader can take it for its own class."""

    SUBJECT = "The model and its signal"

    patch: tuple[str | InlineDocument, ...] = option(
        (),
        "A JSON-patch file, or a patch's name in the patchset.",
        syntax=PatchSyntax(),
        formats=_PATCHABLE,
        path=True,
    )
    patchset: str | InlineDocument | None = option(
        None,
        "A pyhf patchset, or a folder of patch files.",
        syntax=PatchSetSyntax(),
        metavar="PATH",
        formats=_PATCHABLE,
        path=True,
    )
    ignore_digest: bool = option(
        False, "Use a patchset that was made for another workspace.", formats=_PATCHABLE
    )
    measurement: str | None = option(
        None,
        "The workspace's measurement, or an HS3 file's analysis.",
        metavar="NAME",
        formats=["workspace", "hs3"],
    )
    member: str | None = option(
        None, "The model to take from a folder or an archive of several.", metavar="PATH"
    )


PLUGIN_OPTIONS = frozenset(
    item.name for item in fields(ReadOptions) if ReadOptions.owner(item.name) in _PLUGINS
)
"""Those that no stored schema knows."""


def formats_of(name: str) -> tuple[str, ...]:
    """The kinds of source that an option applies to. Empty if it applies to all."""
    declared = next(declaration(item) for item in fields(ReadOptions) if item.name == name)
    owner = ReadOptions.owner(name)
    return declared.formats or tuple(kind for kind, own in _OWN.items() if issubclass(own, owner))
