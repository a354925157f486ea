"""The tables in a source: a submission, a folder or an archive, or one file of any of the formats."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.documents import looks_like_json, parse_document, parse_documents
from hepsl.formats.files import File, Folder, as_file
from hepsl.formats.submission_files import submission_member
from hepsl.readers.tables.parse import smodels
from hepsl.readers.tables.parse.arrays import (
    binary_tables,
    is_binary_array,
    is_nested_lists,
    nested_lists,
    table_from_rows,
)
from hepsl.readers.tables.parse.csv_matrix import large_matrix
from hepsl.readers.tables.parse.csv_tables import stated_name, tables_from_csv, tables_from_grid
from hepsl.readers.tables.parse.madanalysis import is_madanalysis_info, tables_from_madanalysis
from hepsl.readers.tables.parse.site_json import is_site_table, table_from_site
from hepsl.readers.tables.parse.spreadsheet import is_workbook, sheets_of
from hepsl.readers.tables.parse.tidy import tidied
from hepsl.readers.tables.parse.yaml_tables import is_data_document, table_from_document
from hepsl.readers.tables.table import Entry, NotATableError, Table

_SUFFIXES = (".yaml", ".yml", ".json", ".csv", ".tsv", ".xlsx", ".npy", ".info", "_ref.dat")
_YAML_KEY = re.compile(
    r"""^[ \t{]*["']?(?:(?:in)?dependent_variables|data_file|headers)["']?[ \t]*:""", re.M | re.I
)
_HEAD = 100_000
"""Characters, in which a file shows its format."""
_WEB_PAGE = re.compile(r"\s*<(?:!doctype|html|head|body|\?xml)", re.I)


def entries_of(opened: File | Folder, decimal: str | None = None) -> list[Entry]:
    entries = _in_folder(opened, decimal) if isinstance(opened, Folder) else _in_file(opened, decimal)
    if not entries:
        raise NotATableError(f"{opened.name} is not a model or table hepsl knows: it holds no table")
    return entries


def _in_folder(folder: Folder, decimal: str | None) -> list[Entry]:
    member = submission_member(folder)
    if member is not None:
        return _in_file(as_file(folder.open(member)), decimal)
    if is_workbook(folder):
        return _in_workbook(folder)
    if smodels.entry_members(folder):
        return _entries(smodels.tables_from_smodels(folder))
    if len(folder.members) == 1:
        return entries_of(folder.open(next(iter(folder.members))), decimal)
    entries = []
    for name in sorted(folder.members, key=_natural_order):
        if name.lower().removesuffix(".gz").endswith(_SUFFIXES):
            entries += _member_entries(folder, name, decimal)
    return entries


def _member_entries(folder: Folder, member: str, decimal: str | None) -> list[Entry]:
    """A fault of one file is kept for whoever asks for its table."""
    basename, opened = posixpath.basename(member), None
    try:
        opened = folder.open(member)
        return entries_of(opened, decimal)
    except NotATableError:
        return []
    except InputError as error:
        stated = (
            stated_name(opened.data[:10_000].decode(errors="replace")) if isinstance(opened, File) else None
        )
        return [_faulty(stated or basename, (basename, _stem(basename)), error)]


def _faulty(name: str, aliases: tuple[str, ...], error: InputError) -> Entry:
    def fail() -> Table:
        raise error

    return Entry(name, aliases, fail)


def _entries(tables: list[Table]) -> list[Entry]:
    return [Entry(table.name, (), partial(replace, table)) for table in tables]


def _in_workbook(folder: Folder) -> list[Entry]:
    sheets = {name: grid for name, grid in sheets_of(folder).items() if any(line.cells for line in grid)}
    own_names = (folder.name, folder.basename, _stem(folder.basename)) if len(sheets) == 1 else ()
    entries = []
    for name, grid in sheets.items():
        try:
            tables, _ = tables_from_grid(
                grid, name, folder.name if own_names else f"{folder.name}, sheet '{name}'"
            )
        except NotATableError:
            note("table_unused", f"{folder.name}: the sheet '{name}' holds no table of numbers")
        except InputError as error:
            entries.append(_faulty(name, own_names, error))
        else:
            entries += [Entry(t.name, own_names * (len(tables) == 1), partial(tidied, t)) for t in tables]
    return entries


def _natural_order(name: str) -> list[Any]:
    """values.yaml before values2.yaml, and Table2 before Table10."""
    return [
        (len(part), part) if at % 2 else (0, part)
        for at, part in enumerate(re.split(r"([0-9]+)", _stem(name)))
    ]


def _stem(name: str) -> str:
    return posixpath.splitext(name.removesuffix(".gz"))[0]


def _in_file(file: File, decimal: str | None) -> list[Entry]:
    own_names = (file.name, file.basename, _stem(file.basename))
    if is_binary_array(file):
        found = binary_tables(file)
        return [Entry(name, own_names * (len(found) == 1), read) for name, read in found.items()]
    if file.basename == smodels.SMODELS_INFO and isinstance(home := file.beside("."), Folder):
        return _in_folder(home, decimal)
    if is_madanalysis_info(file):
        return _entries(tables_from_madanalysis(file))
    if _WEB_PAGE.match(file.text):
        raise NotATableError(
            f"{file.name} is not a model or table hepsl knows: it is a web page, or other XML"
        )
    if is_nested_lists(file.text):
        return [
            Entry(
                file.basename,
                own_names,
                lambda: table_from_rows(nested_lists(file.text, file.name), file.basename, file.name),
            )
        ]
    is_yaml = file.basename.lower().removesuffix(".gz").endswith((".yaml", ".yml"))
    if not (is_yaml or looks_like_json(file) or _YAML_KEY.search(file.text[:_HEAD])):
        quick = large_matrix(file.text, file.basename, file.name, decimal)
        tables, aliases = quick or tables_from_csv(file, decimal)
        others = (*aliases, *own_names) if len(tables) == 1 else ()
        return [Entry(table.name, others, partial(replace if quick else tidied, table)) for table in tables]
    documents = parse_documents(file)
    entries = [_entry(document, file, own_names if len(documents) == 1 else ()) for document in documents]
    return [entry for entry in entries if entry]


def _entry(document: Any, file: File, own_names: tuple[str, ...]) -> Entry | None:
    if not isinstance(document, dict):
        return None
    if "data_tables" in document or ("recid" in document and "record" in document):
        raise NotATableError(
            f"{file.name} describes a HEPData record but holds none of its numbers; "
            f"give the record's identifier as the source: {document.get('recid', 'its number')}"
        )
    name = str(document.get("name") or file.basename)
    place = file.name if own_names else f"{file.name}, table '{name}'"
    description = str(document.get("description") or "")
    aliases = tuple(str(document[key]) for key in ("table_doi", "doi") if document.get(key))
    read: Callable[[], Table]
    if is_site_table(document):
        read = partial(table_from_site, document, name, place)
    elif is_data_document(document):
        read = partial(table_from_document, document, name, place, description)
    elif "data_file" in document:
        data_file = str(document["data_file"])
        read = partial(_from_data_file, file, data_file, name, description)
        own_names = (data_file, _stem(data_file))
    else:
        return None
    return Entry(name, aliases + own_names, lambda: tidied(read()))


def _from_data_file(submission: File, data_file: str, name: str, description: str) -> Table:
    if "/" in data_file or "\\" in data_file:
        raise InputError(f"{submission.name}: the data_file '{data_file}' must lie beside it")
    file = as_file(submission.beside(data_file))
    return table_from_document(parse_document(file), name, file.name, description)
