"""The release's number, and a digest of the code, which changes even when the number does not."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "1.2.0"


@cache
def code_digest() -> str:
    """The SHA-256 of the installed source, templates and schemas. A stored result is reused only under its own."""
    package = Path(__file__).resolve().parent
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*")}
    if not (package / "schemas").is_dir():
        # A wheel carries the schemas inside the package; a checkout keeps them beside it.
        files |= {f"schemas/{path.name}": path for path in package.parent.glob("schemas/*")}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        # Python and editors leave these behind, and they change no result.
        if path.is_file() and "__pycache__" not in name and not path.name.startswith("."):
            digest.update(name.encode() + b"\0" + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
