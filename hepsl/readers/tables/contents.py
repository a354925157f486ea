"""What a source of many tables holds: each table, and each set of them that reads as a likelihood."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.formats import summary_labels, table_labels
from hepsl.formats.files import Folder
from hepsl.formats.submission_files import submission_member
from hepsl.formats.table_labels import BY_PROCESS
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track
from hepsl.readers.contents import OPTIONS, Listing
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats.summary_tables import content_of
from hepsl.readers.protocol import Source
from hepsl.readers.recognition import models_in
from hepsl.readers.tables import headers
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.likelihood import ARCHIVES, TableSource, likelihood_of
from hepsl.readers.tables.matching import find_match
from hepsl.readers.tables.matrix import is_matrix, matrices_of
from hepsl.readers.tables.roles.choice import holds_results
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import has_form
from hepsl.readers.tables.roles.pairing import Pairing
from hepsl.readers.tables.roles.values_index import ValuesIndex
from hepsl.readers.tables.series import rows_of
from hepsl.readers.tables.table import Piece, Table, numeric_pieces
from hepsl.vocabulary import Term, says

_MOST_TRIES = 30
"""For one table: each choice that it leaves open, such as that of a column, is another."""
_LIKELY = ("yields", "values with errors")

Settings = dict[str, Any]


def listings(source: Source, options: ReadOptions) -> list[Listing]:
    """Its tables, the likelihoods that they make, and the models beside them. Nothing for a lone, plain table."""
    folders = [item for item in source.opened if isinstance(item, Folder)]
    models = [{"model": name, OPTIONS: {"member": name}} for folder in folders for name in _models(folder)]
    if len(models) == 1 and submission_member(folders[0]) is None:
        # The folder stands for that model, and its other files are the model's.
        return []
    try:
        tables = TableSource(source.opened, options)
    except InputError:
        return [Listing("models", models)] if len(models) > 1 else []
    rows, readable = {}, []
    for entry in track(tables.entries, "Reading tables"):
        try:
            table = entry.table
            about = {"rows": len(table), "holds": _holds(table), "description": table.description}
            readable.append(table)
        except InputError as error:
            about = {"rows": None, "holds": "unreadable", "description": str(error)}
        rows[entry] = {"name": entry.name, **about}
    if not readable:
        return [Listing("models", models)] if len(models) > 1 else []
    found, refused = _likelihoods(tables, readable, options)
    if len(rows) == 1 and not folders and all(one["certain"] for one in found):
        return []
    return [
        Listing("tables", list(rows.values())),
        Listing("likelihoods", found),
        Listing("tables_that_need_more", refused),
        Listing("models", models),
    ]


def _models(folder: Folder) -> Iterator[str]:
    with suppress(InputError):
        yield from models_in(folder)
    for name in (name for name in folder.members if name.endswith(ARCHIVES)):
        with suppress(InputError):
            inner = folder.open(name)
            yield from (f"{name}/{one}" for one in (models_in(inner) if isinstance(inner, Folder) else ()))


def _holds(table: Table) -> str:
    if is_matrix(table):
        return "a matrix"
    if has_form(table, BY_PROCESS):
        return "results"
    if table.is_breakdown:
        return "errors by source"
    pieces = numeric_pieces([table])
    # An expected limit has bands for errors, and a measured ratio has statistical ones.
    is_derived = bool(pieces) and all(says(piece.title(), Term.DERIVED) for piece in pieces)
    has_bands = any(piece.column.errors and headers.is_expected(piece.title()) for piece in pieces)
    is_measured = any(piece.column.errors and not headers.is_expected(piece.title()) for piece in pieces)
    roles = {piece.role for piece in pieces}
    if headers.BACKGROUND in roles and not holds_results(table):
        return "yields"
    if (holds_results(table) or (is_derived and has_bands)) and not is_measured:
        return "results"
    if roles == {headers.SIGNAL}:
        return "signal"
    return "values with errors" if any(piece.column.errors for piece in pieces) else "values"


def _likelihoods(
    source: TableSource, tables: Sequence[Table], options: ReadOptions
) -> tuple[list[Settings], list[Settings]]:
    """Those that were read, each once; and the tables with errors that were not, with the reason."""
    found: dict[Any, Settings] = {}
    refused = []
    for settings in track(_candidates(tables, options), "Finding likelihoods"):
        waiting, tried, problem, is_read = [settings], 0, None, False
        while waiting and tried < _MOST_TRIES:
            chosen, tried = waiting.pop(0), tried + 1
            # The plain Gaussian is quicker to build, and is refused for the same reasons.
            trial = source.with_options(replace(options, symmetrise_errors=True, **chosen))
            try:
                with collecting() as said:
                    model = likelihood_of(trial)
            except InputError as error:
                problem = problem or error
                # Of two readings that are settled, each goes on to the next open choice.
                waiting[:0] = [chosen | one for one in getattr(error, "choices", ())]
                continue
            is_read = True
            if not any(one.code == "incomplete_submission" and one.is_warning for one in said):
                loses_bins = any(one.code == "bins_left_out" and one.is_warning for one in said)
                is_certain = chosen.keys() == {"table"} and tried == 1 and not loses_bins
                row = _described(
                    model,
                    trial.roles or Roles(),
                    chosen,
                    is_certain,
                )
                extra = {name: value for name, value in chosen.items() if name != "table"}
                found.setdefault((*row["tables"], row["values"], repr(extra)), row)
        if not is_read and "table" in settings and _is_promising(problem, settings, tables):
            refused.append({"tables": list(settings["table"]), "why": str(problem)})
    return list(found.values()), refused


def _is_promising(problem: InputError | None, settings: Settings, tables: Sequence[Table]) -> bool:
    """Whether the user would wonder why it is not listed."""
    named = [table for table in tables if table.name in settings["table"]]
    # Some tables of ours only go with others.
    named = [table for table in named if not table.columns[0].qualifier(table_labels.LIKELIHOOD)]
    return problem is not None and any(_holds(table) in _LIKELY for table in named)


def _candidates(tables: Sequence[Table], options: ReadOptions) -> list[Settings]:
    """Each table of values with its data and signal, and each run of tables that one matrix spans."""
    plain = [t for t in tables if not (is_matrix(t) or t.is_breakdown or _holds(t) == "results") and len(t)]
    pieces = numeric_pieces(plain)
    matrices = [table for table in tables if is_matrix(table)]
    pairing = Pairing(ColumnReader.of(options))
    index = ValuesIndex(pairing, pieces, len(matrices), tables) if pieces else None
    sets: dict[tuple[str, ...], None] = {}
    normalised: dict[tuple[str, ...], Settings] = {}
    in_matrix = set()
    for table in matrices if index else ():
        with suppress(InputError):
            assert index is not None
            matrix = matrices_of(table, options.matrix_kind)[0]
            selections = index.values_for(matrix)
            is_whole = any(all((pairing.score(one, matrix) or [False])[:2]) for one in selections)
            if not is_whole and (longer := index.normalised_values_for(matrix)) and len(longer) == 1:
                last = rows_of(longer).names[-1]
                normalised[longer[0].table.name,] = {"covariance": (table.name,), "skip_bin": (last,)}
                continue
            in_matrix |= {piece.table for selection in selections for piece in selection}
            if len(selections) == 1 and len(selections[0]) > 1:
                sets[tuple(piece.address() for piece in selections[0])] = None
    lone = [piece for piece in pieces if len(piece.table.columns) == 1 or not _has_background(piece.table)]
    for table in plain:
        is_part = content_of(table) not in (None, summary_labels.VALUES)
        if not is_part and (_holds(table) in _LIKELY or table in in_matrix):
            sets[(table.name, *_companions(table, lone))] = None
    # Of two ways to name the same columns, the shorter comes first and is kept.
    return [{"table": names, **normalised.get(names, {})} for names in sorted(sets, key=len)]


def _has_background(table: Table) -> bool:
    return any(piece.role == headers.BACKGROUND for piece in numeric_pieces([table]))


def _companions(table: Table, lone: Sequence[Piece]) -> Iterator[str]:
    """The only other table with a role that these yields lack, in their bins."""
    if not _has_background(table):
        return
    own = numeric_pieces([table])
    rows = rows_of(own[:1])
    for role in (headers.OBSERVED, headers.THIRD_MOMENT, headers.SIGNAL):
        if all(piece.role != role for piece in own):
            alike = [
                p
                for p in lone
                if p.role == role and len(p.table) == len(table) and find_match(rows, rows_of([p]))
            ]
            yield from [alike[0].table.name] if len(alike) == 1 else ()


def _described(model: Likelihood, roles: Roles, chosen: Settings, is_certain: bool) -> Settings:
    """One that is not certain lacks bins, or is one of several readings between which the paper must decide."""
    used = (
        [piece.table for piece in roles.pieces()]
        + [matrix.table for matrix in roles.matrices]
        + roles.breakdowns
    )
    first = next(iter(roles.background or roles.observed), None)
    return {
        "tables": list(dict.fromkeys(table.name for table in used)) or list(chosen["table"]),
        "values": first.column_label() if first else None,
        "kind": model.kind,
        "bins": len(model.bins),
        "certain": is_certain,
        OPTIONS: chosen,
    }
