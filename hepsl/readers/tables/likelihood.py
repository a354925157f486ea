"""Any set of HEPData tables as a likelihood."""

from collections.abc import Sequence

from hepsl.errors import InputError, listing
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder, as_file
from hepsl.formats.submission_files import submission_member
from hepsl.messages import note
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.readers.options import ReadOptions
from hepsl.readers.records import read_slls
from hepsl.readers.tables.assembly import RecordBuilder
from hepsl.readers.tables.catalogue import entries_of
from hepsl.readers.tables.interpretation import Interpretation
from hepsl.readers.tables.roles.finder import RoleFinder
from hepsl.readers.tables.roles.own_tables import own_error_source_tables
from hepsl.readers.tables.table import Entry

_ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz")


def read_tables(opened: Sequence[File | Folder], options: ReadOptions) -> Likelihood:
    """An SL; or, from a submission of ours that has none, the SLLS attached to it, with its own signal."""
    by_source = [entries_of(item, options.decimal) for item in opened]
    entries = [entry for listed in by_source for entry in listed]
    place = listing(item.name for item in opened)
    if len(opened) == 1 and isinstance(opened[0], Folder) and not options.names_tables():
        attached = _attached_slls(opened[0], entries, options)
        if attached is not None:
            return attached
    if not options.names_tables():
        _note_archives(opened)
    roles = RoleFinder(entries, options, place, all(len(listed) == 1 for listed in by_source)).find()
    interpretation = Interpretation()
    record = RecordBuilder(roles, options, interpretation).record()
    with naming(place):
        model = SLModel(record)
    model.provenance = {"interpretation": interpretation.entries}
    return model


def _note_archives(opened: Sequence[File | Folder]) -> None:
    for folder in (item for item in opened if isinstance(item, Folder) and submission_member(item)):
        home = (submission_member(folder) or "").rpartition("/")[0]
        archives = [n for n in folder.members if n.endswith(_ARCHIVES) and n.rpartition("/")[0] == home]
        if archives:
            note(
                f"{folder.name}: its tables are read; if {listing(archives)} holds a full likelihood, give that as the source"
            )


def _attached_slls(folder: Folder, entries: Sequence[Entry], options: ReadOptions) -> Likelihood | None:
    home = (submission_member(folder) or "").rpartition("/")[0]
    members = [
        name for name in folder.members if name.rpartition("/")[0] == home and name.endswith("slls.json")
    ]
    if not members or submission_member(folder) is None:
        return None
    if own_error_source_tables(entries, []):
        note(f"{folder.name}: the SL is read; --member {members[0]} reads the SLLS")
        return None
    if len(members) > 1:
        raise InputError(f"{folder.name}: name its SLLS with --member: {listing(members)}")
    file = as_file(folder.open(members[0]))
    note(f"{folder.name} has no SL, so its SLLS is read, from {members[0]}")
    with naming(file.name):
        return read_slls(parse_document(file))
