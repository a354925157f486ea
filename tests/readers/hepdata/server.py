"""A HEPData on the loopback interface, with the routes and the odd failures of the real web application."""

import io
import json
import re
import tarfile
import threading
import zipfile
from email import policy
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import yaml

from tests.readers.hepdata.support import axis, column

PAGE = b"<!DOCTYPE html><html><h1>%s</h1></html>"
WORKSPACE = {
    "channels": [
        {
            "name": "SR",
            "samples": [
                {
                    "name": "s",
                    "data": [5.0],
                    "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
                },
                {"name": "b", "data": [50.0], "modifiers": []},
            ],
        }
    ],
    "observations": [{"name": "SR", "data": [53]}],
    "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    "version": "1.0.0",
}
TABLES_ONLY, WITH_MODEL, SANDBOX, PROCESSING = 100, 200, 1535641814, 300
INSPIRE = {"ins111": TABLES_ONLY, "ins222": WITH_MODEL}
NEWEST = {TABLES_ONLY: 2, WITH_MODEL: 1, SANDBOX: 1}
"""TABLES_ONLY also has a version 3, which is not public."""
KEY = "secret"
TABLE_NAME = "Yields 50% a/2"
MODEL_ID, NOTES_ID, LINK_ID, FIRST_EXTRA_ID = 71, 72, 73, 80
EMAIL, PASSWORD, UPLOADED = "analyst@example.org", "open sesame", 77001700000000


def table(version):
    """Its background is 10 times its version."""
    columns = [column("Data", [9]), column("Background", [10.0 * version], [("sys", [2])])]
    return yaml.safe_dump(
        {"independent_variables": [axis("Bin", ["SR"])], "dependent_variables": columns}
    ).encode()


def shown_table(version, is_whole):
    """The site's own JSON. It defers the numbers unless all are asked for."""
    about = {"name": TABLE_NAME, "doi": f"10.17182/hepdata.100.v{version}/t1", "size_check": is_whole}
    cells = [
        {"value": "9", "group": 0, "errors": [{"symerror": 0, "hide": True}]},
        {"value": str(10.0 * version), "group": 1, "errors": [{"symerror": "2", "label": "sys"}]},
    ]
    headers = [{"name": name, "colspan": 1} for name in ("Bin", "Data", "Background")]
    numbers = {"headers": headers, "x_count": 1, "values": [{"x": [{"value": "SR"}], "y": cells}]}
    return about | (numbers if is_whole else {})


def model_archive(region="RegionA", workspace=WORKSPACE):
    buffer, data = io.BytesIO(), json.dumps(workspace).encode()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        info = tarfile.TarInfo(f"{region}/workspace.json")
        info.size = len(data)
        archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


MODEL = model_archive()


def submission(recid, version):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        document = {"name": TABLE_NAME, "description": "", "keywords": [], "data_file": "yields.yaml"}
        archive.writestr("upload/submission.yaml", yaml.safe_dump(document))
        archive.writestr("upload/yields.yaml", table(version))
        if recid == WITH_MODEL:
            archive.writestr("upload/models.tar.gz", MODEL)
    return buffer.getvalue()


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.outside = ""
        """The address of another server, which links point to."""
        self.reset()

    def reset(self):
        self.requests = []
        self.faults = []
        """(part of a path, function of the handler): each answers one such request in place of the route."""
        self.model_type = "HistFactory"
        self.extras = []
        """Resources of TABLES_ONLY: (file name, bytes, type, description, the table's name or None)."""
        self.uploads = []
        """The fields of each POST."""
        self.polls_while_processing, self.uploaded_tables = 2, 3

    def start(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def send(self, body, status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def attach(self, body, name):
        self.send(body, Content_Disposition=f'attachment; filename="{name}"')

    def is_faulty(self):
        self.server.requests.append(self.path)
        for fault in self.server.faults:
            if fault[0] in self.path:
                self.server.faults.remove(fault)
                fault[1](self)
                return True
        return False

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
        parts = list(BytesParser(policy=policy.HTTP).parsebytes(head + body).iter_parts())
        fields = {
            p.get_param("name", header="content-disposition"): p.get_payload(decode=True) for p in parts
        }
        fields["filename"] = next(filter(None, (part.get_filename() for part in parts)), "")
        self.server.uploads.append(fields)
        if self.is_faulty():
            return None
        if self.path != "/record/cli_upload":
            return self.send(PAGE % b"Not found", 404)
        if fields["email"] != EMAIL.encode():
            return self.send({"message": "Email does not correspond to an active user."}, 404)
        if fields["pswd"] != PASSWORD.encode():
            return self.send({"message": "Wrong password, please try again."}, 403)
        if fields["sandbox"] != b"True" or not fields["filename"].endswith((".zip", ".yaml")):
            return self.send({"message": "Bad request."}, 400)
        return self.send({"url": f"{self.server.url}/record/sandbox/{UPLOADED}"})

    def uploaded(self):
        self.server.polls_while_processing -= 1
        if self.server.polls_while_processing >= 0:
            return self.send(PAGE % b"Please wait")
        return self.send({"recid": UPLOADED, "data_tables": [{}] * self.server.uploaded_tables})

    def do_GET(self):
        if self.is_faulty():
            return None
        parts = urlsplit(self.path)
        self.query = {key: values[0] for key, values in parse_qs(parts.query).items()}
        routes = {
            r"/ping": lambda: self.send(b"OK"),
            rf"/record/sandbox/{UPLOADED}": self.uploaded,
            r"/record/data/\d+/(\d+)/(\d+)/(1?)": self.shown_table,
            r"/record/(sandbox/)?((?:ins)?\d+)": self.record,
            r"/record/resources/(\d+)/(\d+)": self.resources,
            r"/record/resource/(\d+)": self.resource,
            r"/download/submission/(\d+)/(\d+)/original": self.submission,
            r"/download/table/(\d+)/yaml": self.table_by_id,
            r"/download/table/(\d+)/(.+)/(\d+)/yaml": self.table_by_name,
            r"/login/": lambda: self.send(PAGE % b"Log in"),
        }
        for pattern, route in routes.items():
            if found := re.fullmatch(pattern, unquote(parts.path)):
                return route(*found.groups())
        return self.send(PAGE % b"Not found", 404)

    def is_locked(self, version):
        return int(version) == 3 and self.query.get("observer_key") != KEY

    def record(self, sandbox, name):
        recid = INSPIRE.get(name) if name.startswith("ins") else int(name)
        if recid == PROCESSING or (sandbox and recid != SANDBOX) or self.query.get("format") != "json":
            return self.send(PAGE % b"Please wait")
        version = int(self.query.get("version", NEWEST.get(recid, 0)))
        if (
            recid not in NEWEST
            or (recid == SANDBOX and not sandbox)
            or version > NEWEST[recid] + (recid == TABLES_ONLY)
        ):
            return self.send(PAGE % b"Not found", 404)
        if self.is_locked(version):
            return self.send(b"", 302, Location="/login/?next=record")
        doi = f"10.17182/hepdata.{recid}.v{version}"
        files = [("notes.txt", 1), ("models.tar.gz", 2)] * (recid == WITH_MODEL)
        return self.send(
            {
                "recid": recid,
                "version": version,
                "version_count": NEWEST[recid],
                "status": "sandbox" if sandbox else "todo" if version == 3 else "finished",
                "record": {"hepdata_doi": "None"} if sandbox else {"title": "A search", "hepdata_doi": doi},
                "data_tables": [
                    {"id": 5000 + version, "name": TABLE_NAME, "doi": None if sandbox else f"{doi}/t1"}
                ],
                "resources_with_doi": [{"filename": file, "doi": f"{doi}/r{k}"} for file, k in files],
                "additional_resources": bool(files),
            }
        )

    def resources(self, recid, version):
        def hosted(number, kind, description, k):
            location, doi = (
                f"/record/resource/{number}?view=true",
                f"10.17182/hepdata.{recid}.v{version}/r{k}",
            )
            return {
                "id": number,
                "file_type": kind,
                "file_description": description,
                "location": location,
                "doi": doi,
            }

        link = {
            "id": LINK_ID,
            "file_type": "github",
            "file_description": "pyhf",
            "location": self.server.outside,
        }
        listed = [
            link,
            hosted(NOTES_ID, "txt", "On the pyhf files", 1),
            hosted(MODEL_ID, self.server.model_type, "Full likelihoods", 2),
        ]
        items = [{"type": "submission", "resources": listed * (int(recid) == WITH_MODEL)}]
        for at, (_, _, kind, description, table_name) in enumerate(self.server.extras):
            entry = hosted(FIRST_EXTRA_ID + at, kind, description, at + 1)
            if table_name is None:
                items[0]["resources"].append(entry)
            else:
                items.append({"type": "data", "name": table_name, "resources": [entry | {"doi": None}]})
        self.send({"submission_items": items})

    def resource(self, number):
        if "view" not in self.query:
            return self.send({"file_contents": "Binary"})
        if int(number) == LINK_ID:
            return self.send(b"", 302, Location=f"{self.server.outside}/model.tar.gz")
        known = {MODEL_ID: (MODEL, "models.tar.gz"), NOTES_ID: (b"Read me", "../notes.txt")}
        known |= {FIRST_EXTRA_ID + at: (data, name) for at, (name, data, *_) in enumerate(self.server.extras)}
        return (
            self.attach(*known[int(number)]) if int(number) in known else self.send(PAGE % b"Not found", 404)
        )

    def submission(self, recid, version):
        if self.is_locked(version):
            return self.send(PAGE % b"Forbidden", 403)
        return self.attach(submission(int(recid), int(version)), f"HEPData-{recid}-v{version}.zip")

    def shown_table(self, number, version, whole):
        self.send(shown_table(int(version), bool(whole)) if int(number) == 5000 + int(version) else {})

    def table_by_id(self, number):
        version = int(number) - 5000
        return (
            self.send(table(version))
            if version in (1, 2)
            else self.send(PAGE % b"Error", 403 if version == 3 else 500)
        )

    def table_by_name(self, recid, name, version):
        if self.is_locked(version):
            return self.send(PAGE % b"Forbidden", 403)
        return self.send(table(int(version)) if name == TABLE_NAME else PAGE % b"Converter error encountered")
