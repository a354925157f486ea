"""Finds and downloads what an identifier names: a submission, a table, a resource, or a record's likelihood."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import is_whole_site_table
from hepsl.formats.text import squeezed
from hepsl.readers.hepdata.identifiers import Identifier, is_identifier, parse_identifier
from hepsl.readers.hepdata.resources import (
    ModelResource,
    Resource,
    combine_links,
    hosted_resources,
    model_resources,
    objects,
)
from hepsl.readers.hepdata.transport import DEFAULT_URL, Reply, Transport, is_same_site
from hepsl.readers.options import ReadOptions

_SERVED_VERSION = re.compile(r"-v([0-9]+)\b")


@dataclass(frozen=True)
class Download:
    name: str
    """A file name for it."""
    data: bytes
    what: str
    """'submission', 'table' or 'resource'."""

    @property
    def stem(self) -> str:
        return self.name.partition(".")[0]


def open_identifier(identifier: str, options: ReadOptions, tables_only: bool = False) -> File | Folder:
    """A record gives its HistFactory or HS3 model, unless it has none or the options name tables."""
    client = Client(identifier, options)
    wants_model = not (tables_only or options.names_tables())
    if wants_model and client.is_whole_record and (model := client.model(options.member)):
        return model.opened
    download = client.download()
    return files.from_bytes(download.name, download.data)


class Client:
    def __init__(self, identifier: str, options: ReadOptions) -> None:
        if files.is_confined():
            raise InputError(
                f"'{identifier}' is no file of this job, and the service does not fetch from HEPData"
            )
        self._text = identifier
        self._wanted: Identifier = parse_identifier(identifier)
        self._transport = Transport(options, self._wanted.observer_key)
        host = self._wanted.host
        if host and not any(is_same_site(host, known) for known in (self._transport.host, DEFAULT_URL[8:])):
            raise InputError(
                f"{host} is not HEPData; if it is another HEPData server, name it with --hepdata-url"
            )
        self.record: dict[str, Any] = {}
        if self._wanted.record and not self._takes_version_for_name():
            self.record = self._record_or_sandbox()

    @property
    def is_whole_record(self) -> bool:
        return not (self._wanted.names_a_table or self._wanted.names_a_resource)

    def download(self) -> Download:
        """What the identifier names."""
        wanted = self._wanted
        if wanted.resource_id is not None:
            return self.resource(Resource(wanted.resource_id))
        if wanted.resource_number is not None:
            suffix = f"/r{wanted.resource_number}"
            found = [resource for resource in self.resources() if resource.doi.endswith(suffix)]
            if not found:
                known = listing(resource.doi for resource in self.resources() if resource.doi)
                raise InputError(f"{self._text}: the record has no such resource; it has: {known}")
            return self.resource(found[0])
        return self._table() if wanted.names_a_table else self._submission()

    def resources(self) -> list[Resource]:
        """The hosted files. The record's JSON lists those of the newest version, so it is not used."""
        path = f"/record/resources/{self.record['recid']}/{self.record['version']}"
        listed = self._json(path, {}, self._is_final, "submission_items")
        if links := combine_links(listed):
            note(
                "other_likelihood",
                f"{self._text} links to a Combine model at {listing(links)}; download that, and give its datacard as the source",
            )
        return hosted_resources(listed, self.record)

    def models(self, derived: bool = False) -> list[ModelResource]:
        """Those of the record, or of the table that the identifier names. `derived` ones are hepsl's own."""
        if not self.record or self._wanted.names_a_resource:
            return []
        table = self._table_entry().get("name", "") if self._wanted.names_a_table else None
        resources = [one for one in self.resources() if table in (None, one.table)]
        return model_resources(resources, self._resource, derived)

    def model(self, member: str | None) -> ModelResource | None:
        """The one that the record stands for. None also if `member` is another file of the submission."""
        if member is not None and any(member == resource.name for resource in self.resources()):
            return None
        models = self.models()
        holding = [model for model in models if member is not None and model.holds(member)]
        if not models or (member is not None and not holding and "." in member):
            return None
        best = min(model.rank for model in holding or models)
        chosen, *rivals = (model for model in holding or models if model.rank == best)
        if rivals:
            raise InputError(
                f"{self._text} has {len(models)} likelihoods; give one as the source: {self._choices(models)}"
            )
        place = "" if chosen.resource.table is None else f", attached to '{chosen.resource.table}'"
        note(
            "source_chosen",
            f"{self._text}: using its {chosen.format} resource {chosen.name}{place}; --table reads its tables",
        )
        if others := [model for model in models if model is not chosen]:
            note(
                "other_likelihood",
                f"{self._text} also has {self._choices(others)}; give that as the source to use it",
            )
        return chosen

    def resource(self, resource: Resource) -> Download:
        return Download(*self._resource(resource), "resource")

    def _choices(self, models: list[ModelResource]) -> str:
        url = f"{self._transport.base}/record/resource"
        return listing(f"{one.resource.doi or f'{url}/{one.resource.id}'} ({one.name})" for one in models)

    def _resource(self, resource: Resource) -> Reply:
        reply = self._transport.get(
            f"/record/resource/{resource.id}",
            {"view": "true"},
            is_final=self._is_final,
            verify=_require_intact,
        )
        return Reply(reply.name or resource.name or f"HEPData-resource-{resource.id}", reply.data)

    @property
    def _is_final(self) -> bool:
        """A finished version never changes, while a sandbox or a draft may."""
        return not self._wanted.is_sandbox and self.record.get("status", "finished") == "finished"

    @property
    def _stem(self) -> str:
        return f"HEPData-{self._wanted.record}-v{self.record['version']}" if self.record else "HEPData"

    def _takes_version_for_name(self) -> bool:
        """Whether the newest version has a table whose name ends as a version does."""
        wanted, other = self._wanted, self._wanted.without_version
        if other is None:
            return False
        self._wanted = other
        try:
            self.record = self._record_or_sandbox()
            return bool(self._table_entry())
        except InputError:
            self._wanted = wanted
            return False

    def _record_or_sandbox(self) -> dict[str, Any]:
        """Only the address of a sandbox's own page says that it is one; that of its data does not."""
        try:
            return self._record()
        except InputError as error:
            if not self._wanted.may_be_sandbox:
                raise
            self._wanted = replace(self._wanted, is_sandbox=True)
            try:
                return self._record()
            except InputError:
                raise error from None

    def _record(self) -> dict[str, Any]:
        wanted = self._wanted
        path = f"/record/sandbox/{wanted.record}" if wanted.is_sandbox else f"/record/{wanted.record}"
        query = {"format": "json"} | ({"version": str(wanted.version)} if wanted.version else {})
        # Without a version it means the newest, which only the server knows; with a key it may be a draft.
        is_final = wanted.version is not None and not wanted.is_sandbox and not wanted.observer_key
        record = self._json(path, query, is_final, "recid", "doi")
        if "recid" not in record and not wanted.names_a_table and is_identifier(str(record["doi"])):
            # A table's DOI opens a record of its own, whose JSON is the table.
            table = parse_identifier(str(record["doi"]))
            if table.names_a_table:
                self._wanted = table
                return self._record()
        for key in ("recid", "version"):
            if not re.fullmatch("[0-9]{1,15}", str(record.get(key))):
                raise InputError(f"{self._text}: the server's reply is no HEPData record: it lacks '{key}'")
            record[key] = int(record[key])
        if wanted.version not in (None, record["version"]):
            raise InputError(
                f"{self._text}: the server has version {record['version']}, and not {wanted.version}"
            )
        if record.get("status") == "finished" and not wanted.is_sandbox:
            # So that --offline finds it by its record number, and by its version.
            reply = Reply("", json.dumps(record).encode())
            for name in (wanted.record, record["recid"]):
                self._transport.remember(f"/record/{name}", query | {"version": record["version"]}, reply)
            self._transport.remember(f"/record/{record['recid']}", query, reply)
        newest = record.get("version_count")
        if isinstance(newest, int) and newest > record["version"]:
            note(
                "newer_version",
                f"{self._text}: this is version {record['version']}, and the record has {newest}",
            )
        return record

    def _submission(self) -> Download:
        version = self.record["version"]

        def verify(reply: Reply) -> None:
            served = _SERVED_VERSION.search(reply.name)
            if served and int(served[1]) != version:
                raise InputError(f"{self._text}: the server sent version {served[1]} in place of {version}")
            if not isinstance(files.from_bytes(self._stem, reply.data), Folder):
                raise InputError(f"{self._text}: the server's reply is not the archive of a submission")

        path = f"/download/submission/{self.record['recid']}/{version}/original"
        reply = self._transport.get(path, {}, is_final=self._is_final, verify=verify)
        return Download(
            f"{self._stem}{'.zip' if reply.data[:2] == b'PK' else '.tar.gz'}", reply.data, "submission"
        )

    def _table(self) -> Download:
        """As it was submitted; where the site cannot give that, as the site shows it."""
        entry = self._table_entry()
        name = self._stem + "-" + re.sub(r"[^\w.-]+", "_", str(entry.get("name", entry["id"])))[:80]
        try:
            return Download(f"{name}.yaml", self._submitted_table(entry), "table")
        except InputError as error:
            if not self.record:
                raise
            try:
                return Download(f"{name}.json", self._shown_table(entry), "table")
            except InputError:
                raise error from None

    def _shown_table(self, entry: dict[str, Any]) -> bytes:
        """Without the last 1, the site defers a large table: it sends its name, and no numbers."""

        def verify(reply: Reply) -> None:
            if not is_whole_site_table(_json_or_none(reply.data)):
                raise InputError(f"{self._text}: the server's reply is not a table")

        path = f"/record/data/{self.record['recid']}/{entry['id']}/{self.record['version']}/1"
        return self._transport.get(path, {}, is_final=self._is_final, verify=verify).data

    def _submitted_table(self, entry: dict[str, Any]) -> bytes:
        """By its id, which no odd character in its name can upset."""

        def verify(reply: Reply) -> None:
            if b"dependent_variables" not in reply.data:
                raise InputError(f"{self._text}: the server's reply is not a table")

        path = f"/download/table/{entry['id']}/yaml"
        if self._wanted.observer_key and self.record and "name" in entry:
            name = quote(str(entry["name"]), safe="")
            path = f"/download/table/{self.record['recid']}/{name}/{self.record['version']}/yaml"
        return self._transport.get(path, {}, is_final=self._is_final, verify=verify).data

    def _table_entry(self) -> dict[str, Any]:
        wanted = self._wanted
        tables = [t for t in objects(self.record.get("data_tables")) if type(t.get("id")) is int]
        if wanted.table_id is not None:
            return next(
                (table for table in tables if table["id"] == wanted.table_id), {"id": wanted.table_id}
            )
        if wanted.table_name is not None:
            found = [
                table for table in tables if squeezed(str(table.get("name"))) == squeezed(wanted.table_name)
            ]
            found = [table for table in found if table.get("name") == wanted.table_name] or found
        else:
            found = [table for table in tables if str(table.get("doi")).endswith(f"/t{wanted.table_number}")]
        if len(found) != 1:
            names = [str(table.get("name")) for table in tables]
            asked = wanted.table_name or f"t{wanted.table_number}"
            raise InputError(
                f"{self._text}: the record's {len(names)} tables have no '{asked}'; {suggestion(asked, names)}"
            )
        return found[0]

    def _json(self, path: str, query: dict[str, str], is_final: bool, *any_key: str) -> dict[str, Any]:
        def parsed(reply: Reply) -> Any:
            document = _json_or_none(reply.data)
            if not isinstance(document, dict) or document.keys().isdisjoint(any_key):
                raise InputError(
                    f"{self._text}: the reply to {self._transport.base}{path} is not HEPData's JSON"
                )
            return document

        return parsed(self._transport.get(path, query, is_final=is_final, verify=parsed))


def _json_or_none(data: bytes) -> Any:
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        return None


def _require_intact(reply: Reply) -> None:
    files.from_bytes(reply.name or "the download", reply.data)
