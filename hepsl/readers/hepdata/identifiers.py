"""The ways to name something on HEPData: INSPIRE and record numbers, sandboxes, DOIs and URLs."""

import re
from dataclasses import dataclass, replace
from urllib.parse import parse_qs, unquote, urlsplit

from hepsl.errors import InputError

_NUMBER = "[0-9]{1,15}"
_PREFIX = re.compile(r"^hepdata(?:\.net)?[:/ ]\s*", re.I)
_RECORD = re.compile(rf"((?:ins)?{_NUMBER})(?:[./]?v({_NUMBER}))?", re.I)
_SANDBOX = re.compile(rf"sandbox[:/ ]?({_NUMBER})", re.I)
_DOI = re.compile(
    rf"(?:doi:?\s*|(?:https?://)?(?:dx\.|www\.)?doi\.org/)?(?:10\.17182/)?hepdata\.({_NUMBER})"
    rf"(?:\.v({_NUMBER})(?:/([tr])({_NUMBER}))?)?",
    re.I,
)
_URL = re.compile(r"https?://|(?:www\.)?hepdata\.net/", re.I)
_ID = rf"(?P<record>(?:ins)?{_NUMBER})"
_VERSION = rf"(?P<version>{_NUMBER})"
_ROUTES = [
    re.compile(pattern)
    for pattern in (
        rf"/record/sandbox/(?P<sandbox>{_NUMBER})$",
        rf"/record/resource/(?P<resource>{_NUMBER})$",
        rf"/record/data/{_ID}/(?P<table_id>{_NUMBER})/{_VERSION}(?:/[01])?$",
        rf"/record/{_ID}$",
        rf"/download/submission/{_ID}(?:/{_VERSION})?/[a-z][\w.]*$",
        rf"/download/table/(?P<table_id>{_NUMBER})/[a-z][\w.]*$",
        rf"/download/table/{_ID}/(?P<table>.+?)(?:/{_VERSION})?/[a-z][\w.]*$",
    )
]
_FORMS = "ins1234567, 98765, 98765v2, sandbox:1535641814, 10.17182/hepdata.98765.v1/t3, or a hepdata.net URL"


@dataclass(frozen=True)
class Identifier:
    record: str | None = None
    """'ins' and an INSPIRE number, or a record number."""
    version: int | None = None
    is_sandbox: bool = False
    table_number: int | None = None
    table_name: str | None = None
    table_id: int | None = None
    resource_number: int | None = None
    """As in a DOI, which is not its id."""
    resource_id: int | None = None
    host: str | None = None
    """That of a URL."""
    observer_key: str | None = None
    is_data_url: bool = False

    @property
    def names_a_table(self) -> bool:
        return any(part is not None for part in (self.table_number, self.table_name, self.table_id))

    @property
    def may_be_sandbox(self) -> bool:
        """A URL of data, unlike that of a page, names a sandbox as it does a record."""
        return self.is_data_url and (self.record or "").isdecimal() and self.version in (None, 1)

    @property
    def without_version(self) -> "Identifier | None":
        """The site's URL of a table called 'Region/2' is also that of version 2 of 'Region'."""
        if not (self.is_data_url and self.table_name and self.version is not None):
            return None
        return replace(self, table_name=f"{self.table_name}/{self.version}", version=None)

    @property
    def names_a_resource(self) -> bool:
        return self.resource_number is not None or self.resource_id is not None


def is_identifier(text: str) -> bool:
    """Whether the whole text is one, with no column named after it."""
    found = _parsed(text.strip())
    return found is not None and not (
        _URL.match(text) and ":" in (found.table_name or "") and "%3A" not in text.upper()
    )


def parse_identifier(text: str) -> Identifier:
    found = _parsed(text.strip())
    if found is None:
        raise InputError(f"'{text}' is no file, and no HEPData identifier; those look like {_FORMS}")
    if found.version == 0 and found.without_version is None:
        raise InputError(f"'{text}': versions count from 1")
    return found


def _parsed(text: str) -> Identifier | None:
    if doi := _DOI.fullmatch(unquote(text).rstrip("/")):
        kind, number = (doi[3] or "").lower(), _whole(doi[4])
        return Identifier(
            doi[1],
            _whole(doi[2]),
            table_number=number if kind == "t" else None,
            resource_number=number if kind == "r" else None,
        )
    if _URL.match(text):
        return _from_url(text if "://" in text else f"https://{text}")
    text = _PREFIX.sub("", text)
    if sandbox := _SANDBOX.fullmatch(text):
        return Identifier(sandbox[1], is_sandbox=True)
    record = _RECORD.fullmatch(text)
    return Identifier(record[1].lower(), _whole(record[2])) if record else None


def _from_url(url: str) -> Identifier | None:
    try:
        parts = urlsplit(url)
    except ValueError:
        return None
    route = next((match for pattern in _ROUTES if (match := pattern.search(parts.path.rstrip("/")))), None)
    if route is None:
        return None
    fields = route.groupdict()
    query = {key: values[-1] for key, values in parse_qs(parts.query).items()}
    version = fields.get("version") or query.get("version")
    if version is not None and not re.fullmatch(_NUMBER, version):
        return None
    found = Identifier(
        fields.get("record") or fields.get("sandbox"),
        _whole(version),
        is_sandbox="sandbox" in fields,
        table_name=unquote(fields["table"]) if "table" in fields else query.get("table"),
        table_id=_whole(fields.get("table_id")),
        resource_id=_whole(fields.get("resource")),
        is_data_url=route[0].startswith(("/record/data/", "/download/")),
    )
    return replace(found, host=parts.netloc.lower(), observer_key=query.get("observer_key"))


def _whole(digits: str | None) -> int | None:
    return None if digits is None else int(digits)
