"""Any set of tables as a likelihood, in four stages: parse, choose columns, match rows, assemble."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

from hepsl.diagnostics import collecting, note, report
from hepsl.errors import InputError, listing
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import naming
from hepsl.formats.files import File, Folder, as_file
from hepsl.formats.submission_files import submission_member
from hepsl.models.bin_axes import BinAxis
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.post_fit import before_fit, with_post_fit_settled
from hepsl.models.simplified.published import PublishedMeasurement
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats.records import read_slls
from hepsl.readers.own_formats.summary_tables import summary_in
from hepsl.readers.protocol import ReadAs, Source
from hepsl.readers.tables import NUMPY_MAGIC
from hepsl.readers.tables.assemble.impact import record_change
from hepsl.readers.tables.assemble.interpretation import Interpretation
from hepsl.readers.tables.assemble.measurement import summary_from
from hepsl.readers.tables.assemble.own_record import attached_record, completed, tell_missing
from hepsl.readers.tables.assemble.post_fit import question_post_fit
from hepsl.readers.tables.assemble.record import assembled
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.options import NONE
from hepsl.readers.tables.parse.catalogue import entries_of
from hepsl.readers.tables.parse.own_layout import is_current
from hepsl.readers.tables.readings import settled
from hepsl.readers.tables.roles.finder import RoleFinder, Roles
from hepsl.readers.tables.roles.own_tables import own_error_source_tables
from hepsl.readers.tables.roles.references import Resolver
from hepsl.readers.tables.rows.match import MatchedColumns, matched
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import Entry

ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz")
_OF_MOMENTS = {"drop_group", "scale_group", "channel"}
"""Options that work on the moments of measured values, and not on their summary."""


@dataclass(frozen=True, eq=False)
class TableReading:
    record: SLRecord
    interpretation: Interpretation
    columns: MatchedColumns
    prior: SLRecord
    """The record, with a fit to its data undone."""


class TableSource:
    """The parsed tables of a source, and the later stages on them."""

    def __init__(self, opened: Sequence[File | Folder], options: ReadOptions) -> None:
        by_source = [entries_of(item, options.decimal) for item in opened]
        self.entries = [entry for listed in by_source for entry in listed]
        self.place = listing(item.name for item in opened)
        self._are_all_named = all(len(listed) == 1 for listed in by_source)
        self.opened, self.options = opened, options
        self._resolver = Resolver(self.entries, options)
        self.roles: Roles | None = None
        """As first chosen, which is known even if a later stage fails."""

    def with_options(self, options: ReadOptions) -> "TableSource":
        """The same tables, not parsed again."""
        other = copy(self)
        other.options, other.roles = options, None
        return other

    def read(self) -> TableReading:
        return settled(
            self._read, self.options, lambda a, b: record_change(a.prior, b.prior, a.columns.are_events)
        )

    def _read(self, options: ReadOptions) -> TableReading:
        roles = RoleFinder(self._resolver, options, self.place, self._are_all_named).find()
        self.roles = self.roles or roles
        is_ours = _is_ours(roles)
        # Our own signal has more than other tables can say, and a new one is added as it is to any record.
        plain = replace(roles, signal=[]) if is_ours else roles
        columns = matched(plain, ColumnReader.of(options), options.statistics, options.yield_unit)
        record, interpretation = assembled(
            columns, options.matrix_covers, may_be_exact=bool(options.covariance)
        )
        if is_ours:
            signal = roles.signal if options.signal is None else []
            record = completed(record, roles.background[0], signal, self.entries)
            if signal:
                interpretation.add_role(str(signal[0]), "the signal")
        if options.post_fit and roles.held_signal:
            raise InputError("--post-fit undoes a fit of the background alone, and this one had a signal too")
        if options.post_fit:
            return TableReading(record, interpretation, columns, before_fit(record))
        if not options.no_post_fit:
            question_post_fit(record, roles)
        return TableReading(record, interpretation, columns, record)


def _is_ours(roles: Roles) -> bool:
    return bool(roles.background) and all(is_current(piece.column) for piece in roles.background)


class SubmittedSL(SLModel):
    """Read from our own tables. It takes a patch or a new signal as a record does."""

    source_tables: Sequence[Entry] = ()
    """Which --signal may name."""


def read(source: Source, options: ReadOptions) -> Likelihood | ReadAs:
    """Only reading them shows whether tables are a record of ours, which takes a patch."""
    first, *others = source.opened
    if not others and isinstance(first, File) and first.data.startswith(NUMPY_MAGIC):
        raise InputError(
            f"{first.name} is a NumPy array, which is no model by itself; give the table or the model that uses it"
        )
    model = read_tables(source.opened, options)
    return model if type(model) in (SLModel, PublishedMeasurement) else ReadAs("record", model)


def read_tables(opened: Sequence[File | Folder], options: ReadOptions) -> Likelihood:
    """An SL or a measurement; or, from a submission of ours that has none, the SLLS attached to it, with its own signal."""
    return likelihood_of(TableSource(opened, options))


def likelihood_of(source: TableSource) -> Likelihood:
    opened, options = source.opened, source.options
    if own := summary_in(source.entries, opened[0], options):
        return own
    if len(opened) == 1 and isinstance(opened[0], Folder) and not options.names_tables():
        attached = _attached_slls(opened[0], source.entries)
        if attached is not None:
            return attached
    if not options.names_tables():
        _note_archives(opened)
    with collecting() as found:
        reading = source.read()
    roles = source.roles or Roles()
    stored = _stored(reading.record, roles, opened, options)
    if stored is None:
        report(found)
        tell_missing(reading.record, roles, options.signal is None and not options.patch)
    record = stored.record if stored else reading.record
    if reading.columns.is_published and not options.changed().keys() & _OF_MOMENTS:
        with naming(source.place):
            measured = PublishedMeasurement(
                summary_from(reading.columns, record, options.symmetrise_errors), record
            )
        return measured.with_origin(interpretation=reading.interpretation.entries)
    if options.symmetrise_errors:
        note(
            "unused_read_option",
            "--symmetrise-errors is not used: it is for measured values without a signal",
        )
    is_record = _is_ours(roles) and options.signal != NONE
    with naming(source.place):
        model = SubmittedSL(record) if is_record else SLModel(record)
    if is_record:
        model = model.replace(source_tables=source.entries)
    model = _with_edges(model, reading.columns.reference)
    if stored:
        model = model.inheriting(stored).replace(diagnostics=model.diagnostics)
    if any("asimov" in piece.column.name.lower() for piece in roles.observed or ()):
        model = model.replace(blinding=replace(model.blinding, regions=model.bins))
    model = model.with_origin(interpretation=reading.interpretation.entries)
    return with_post_fit_settled(model, options.post_fit, options.no_post_fit)


def _with_edges(model: SLModel, series: Series) -> SLModel:
    """Those of rows that follow each other on the one axis of a table."""
    table = series.pieces[0].table
    if len(series.pieces) > 1 or len(table.axes) != 1:
        return model
    ends = [key[0] for key in series.rows.keys]
    if any(one.low is None for one in ends) or any(a.high != b.low for a, b in pairwise(ends)):
        return model
    axis = BinAxis.titled(table.axes[0].name, [ends[0].low, *(one.high for one in ends)])  # type: ignore[list-item]
    return model.with_origin(
        binning={table.name: {"axes": [axis.to_document()], "bins": list(series.rows.names)}}
    )


def _stored(
    record: SLRecord, roles: Roles, opened: Sequence[File | Folder], options: ReadOptions
) -> SLModel | None:
    """The attached record, which has what tables cannot hold; unless the user reads the tables in a way of their own."""
    changing = options.changed().keys() & {
        "observed",
        "background",
        "covariance",
        "third_moment",
        "breakdown",
        "skip_bin",
        "error_label",
        "statistics",
    }
    if not _is_ours(roles) or changing or options.signal == NONE or not isinstance(opened[0], Folder):
        return None
    return attached_record(record, roles.background[0], opened[0], options.signal is None)


def _note_archives(opened: Sequence[File | Folder]) -> None:
    for folder in (item for item in opened if isinstance(item, Folder) and submission_member(item)):
        home = (submission_member(folder) or "").rpartition("/")[0]
        archives = [n for n in folder.members if n.endswith(ARCHIVES) and n.rpartition("/")[0] == home]
        if archives:
            note(
                "other_likelihood",
                f"{folder.name}: its tables are read; if {listing(archives)} holds a full likelihood, give that as the source",
            )


def _attached_slls(folder: Folder, entries: Sequence[Entry]) -> Likelihood | None:
    home = (submission_member(folder) or "").rpartition("/")[0]
    members = [
        name for name in folder.members if name.rpartition("/")[0] == home and name.endswith("slls.json")
    ]
    if not members or submission_member(folder) is None:
        return None
    if own := own_error_source_tables(entries, []):
        which = f" of '{own[0].name}'" * (len(members) > 1)
        note(
            "other_likelihood",
            f"{folder.name}: the SL{which} is read; --member {' or '.join(members)} reads the SLLS",
        )
        return None
    if len(members) > 1:
        raise InputError(f"{folder.name}: name its SLLS with --member: {listing(members)}")
    file = as_file(folder.open(members[0]))
    note("source_chosen", f"{folder.name} has no SL, so its SLLS is read, from {members[0]}")
    with naming(file.name):
        return read_slls(parse_document(file))
