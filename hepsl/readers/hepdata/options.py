"""Options of the HEPData client."""

from dataclasses import dataclass
from pathlib import Path

from hepsl.options import Options, option


@dataclass(frozen=True)
class ClientOptions(Options):
    SUBJECT = "The HEPData site"

    hepdata_url: str | None = option(
        None, "The HEPData server; else $HEPSL_HEPDATA_URL, else https://www.hepdata.net.", metavar="URL"
    )
    cache_dir: str | None = option(
        None,
        "Where downloads are kept; else $HEPSL_CACHE_DIR, else ~/.cache/hepsl.",
        type=Path,
        metavar="DIR",
    )
    offline: bool = option(False, "Take HEPData records from the cache only.")
    hepdata_timeout: float = option(
        30.0, "Seconds to wait for a silent HEPData server.", type=float, least=0.01, metavar="SECONDS"
    )


@dataclass(frozen=True)
class UploadOptions(Options):
    email: str | None = option(
        None, "Of your HEPData account; else $HEPSL_HEPDATA_EMAIL, else a prompt.", metavar="ADDRESS"
    )
    wait: float = option(
        600.0,
        "How long to wait for HEPData to process it; 0 does not wait.",
        type=float,
        least=0,
        metavar="SECONDS",
    )
