"""Sizes beyond which input is refused. docs/commands.md lists them."""

from hepsl.errors import TooLarge

FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 512 * 2**20
ARCHIVE_MEMBERS = 20_000
ARCHIVE_DEPTH = 3
NESTING = 100
YAML_ALIAS_NODES = 5_000_000
ROOT_KEYS = 500_000
ROOT_MEMBERS = 20_000_000
BINS = 200_000
SL_BINS = 5_000
SL_BINS_UNASKED = 1_200
"""An SL of 1,000 bins takes 22 MB of the 50 MB that HEPData allows, and that grows with their square."""
TOYS = 100_000_000
SCAN_POINTS = 10_000


def require_at_most(count: int, cap: int, what: str) -> None:
    if count > cap:
        raise TooLarge(f"{what}: {count:,} is beyond the limit of {cap:,}")
