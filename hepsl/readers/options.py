"""Everything that says how a source becomes a model."""

from dataclasses import dataclass

from hepsl.formats.inline import InlineDocument, PatchSetSyntax, PatchSyntax
from hepsl.options import option
from hepsl.readers.card_options import CardOptions
from hepsl.readers.edit_options import EditOptions, SignalOptions
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.tables.options import TableOptions

_PATCHABLE = ("workspace", "record")


@dataclass(frozen=True)
class ReadOptions(SignalOptions, TableOptions, ClientOptions, CardOptions, EditOptions):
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
