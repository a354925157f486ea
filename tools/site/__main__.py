"""`python -m tools.site build` writes the site, and fails on any warning. `serve`, the default, then serves it."""

import argparse
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

from sphinx.cmd.build import build_main

from tools.site.contents import ROOT
from tools.site.pages import write_sources


def build(site: Path) -> int:
    with TemporaryDirectory() as name:
        sources, cache = Path(name, "sources"), Path(name, "cache")
        write_sources(sources)
        settings = ["--conf-dir", Path(__file__).parent, "--doctree-dir", cache]
        return build_main([*map(str, [*settings, sources, site]), "--fail-on-warning", "--quiet"])


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run docs", description=__doc__)
    parser.add_argument("action", nargs="?", choices=["build", "serve"], default="serve")
    parser.add_argument("--site-dir", type=Path, default=ROOT / "site")
    parser.add_argument("--port", type=int, default=8000)
    given = parser.parse_args()
    if status := build(given.site_dir):
        return status
    print(f"The manual is in {given.site_dir / 'index.html'}")
    if given.action == "serve":
        handler = partial(SimpleHTTPRequestHandler, directory=given.site_dir)
        with ThreadingHTTPServer(("127.0.0.1", given.port), handler) as server:
            print(
                f"It is served at http://127.0.0.1:{server.server_port}/ until you press Ctrl-C", flush=True
            )
            try:
                server.serve_forever()
            except KeyboardInterrupt:
                return 0
    return 0


if __name__ == "__main__":
    sys.exit(main())
