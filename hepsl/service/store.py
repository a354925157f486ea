"""Jobs on disk: a row in SQLite, and a folder with their inputs and outputs."""

import json
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError
from hepsl.service.options import READING_KINDS

_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS jobs (
    id TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, state TEXT NOT NULL, request TEXT NOT NULL, outcome TEXT,
    created REAL NOT NULL, started REAL, ended REAL
);
CREATE INDEX IF NOT EXISTS jobs_by_fingerprint ON jobs (fingerprint);
CREATE INDEX IF NOT EXISTS jobs_by_state ON jobs (state, created);
CREATE TABLE IF NOT EXISTS submitters (
    job TEXT NOT NULL, client TEXT NOT NULL, is_new INTEGER NOT NULL, has_left INTEGER NOT NULL,
    PRIMARY KEY (job, client)
);
PRAGMA user_version = {_VERSION};
"""
_OF_KINDS = "(? IS NULL OR json_extract(request, '$.kind') IN (SELECT value FROM json_each(?)))"
_NOT_LEFT = "id NOT IN (SELECT job FROM submitters WHERE client = ? AND has_left)"
Kinds = Sequence[str] | None
"""None for all."""


class QueueFull(Exception):
    pass


@dataclass(frozen=True)
class Submitter:
    """Who sends a request, as far as a cookie tells."""

    id: str
    is_new: bool
    """It sent no cookie. A script that keeps none is new each time."""


@dataclass(frozen=True)
class StoredJob:
    id: str
    state: str
    request: dict[str, Any]
    outcome: dict[str, Any]
    created: float
    started: float | None
    ended: float | None


class Store:
    """Every method is one transaction, and may be called from any thread."""

    def __init__(self, folder: Path) -> None:
        import fcntl

        self.folder = folder.resolve()
        self._lock = threading.RLock()
        try:
            (self.folder / "jobs").mkdir(parents=True, exist_ok=True)
            self._claim = (self.folder / "lock").open("w")
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = sqlite3.connect(
                self.folder / "jobs.sqlite", check_same_thread=False, isolation_level=None
            )
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
        except BlockingIOError:
            self._claim.close()
            raise InputError(f"another server is using {folder}; give this one its own --data") from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot keep jobs in {folder}: {error}") from None
        if version > _VERSION:
            self.close()
            raise InputError(f"{folder} was written by a newer hepsl; upgrade this one")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;" + _SCHEMA)
        self._recover()

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._claim.close()

    def home(self, job_id: str) -> Path:
        return self.folder / "jobs" / job_id

    def new_home(self) -> Path:
        """An empty folder for a job that is not accepted yet. Its name is the job's unguessable id."""
        home = self.home(os.urandom(16).hex())
        (home / "in").mkdir(parents=True)
        return home

    def accept(
        self,
        job_id: str,
        fingerprint: str,
        request: dict[str, Any],
        most_waiting: int,
        client: Submitter | None = None,
    ) -> StoredJob:
        """The new job, or an earlier one of the same fingerprint that has not failed."""
        with self._lock, self._db:
            self._db.execute("BEGIN")
            same = self._select(
                "WHERE fingerprint = ? AND state IN ('queued', 'running', 'done')", fingerprint
            )
            if client is not None:
                self._db.execute(
                    "INSERT INTO submitters VALUES (?, ?, ?, 0) ON CONFLICT (job, client) DO UPDATE SET has_left = 0",
                    (same[0].id if same else job_id, client.id, client.is_new),
                )
            if same:
                # Asking again renews the result's time in the store.
                self._db.execute(
                    "UPDATE jobs SET ended = ? WHERE id = ? AND state = 'done'", (time.time(), same[0].id)
                )
                return same[0]
            reading = self.count("queued", READING_KINDS)
            waiting = reading if request["kind"] in READING_KINDS else self.count("queued") - reading
            if waiting >= most_waiting:
                raise QueueFull
            values = (job_id, fingerprint, json.dumps(request), time.time())
            self._db.execute(
                "INSERT INTO jobs (id, fingerprint, state, request, created) VALUES (?, ?, 'queued', ?, ?)",
                values,
            )
            return self._select("WHERE id = ?", job_id)[0]

    def get(self, job_id: str) -> StoredJob | None:
        return next(iter(self._select("WHERE id = ?", job_id)), None)

    def newest(
        self, state: str | None, kinds: Kinds, limit: int, offset: int, client: Submitter
    ) -> list[StoredJob]:
        """Without those that the client has deleted, and that stay for another."""
        condition = f"state = coalesce(?, state) AND {_OF_KINDS} AND {_NOT_LEFT}"
        return self._select(
            f"WHERE {condition} ORDER BY created DESC LIMIT ? OFFSET ?",
            state,
            *_bound(kinds),
            client.id,
            limit,
            offset,
        )

    def submitters(self, job_id: str, client: Submitter) -> tuple[bool, int]:
        """Whether the client has submitted the job, and how many others have. Those who deleted it do not count."""
        with self._lock:
            query = "SELECT client FROM submitters WHERE job = ? AND NOT has_left"
            found = {row[0] for row in self._db.execute(query, (job_id,))}
        return client.id in found, len(found - {client.id})

    def leave(self, job_id: str, client: Submitter) -> bool:
        """Deletes the job for this client, and for good if it stays for no other.

        Anyone may delete a job that only one has submitted. False if it is shared, and the client has no part in it.
        """
        with self._lock:
            query = "SELECT client, is_new, has_left FROM submitters WHERE job = ? ORDER BY rowid DESC"
            rows = self._db.execute(query, (job_id,)).fetchall()
            staying = [name for name, _, has_left in rows if not has_left]
            # A script without cookies takes back the last submission that came without one.
            own = [name for name, *_ in rows if name == client.id] or [
                name for name, is_new, has_left in rows if client.is_new and is_new and not has_left
            ]
            if own and set(staying) - {own[0]}:
                change = "UPDATE submitters SET has_left = 1 WHERE job = ? AND client = ?"
                self._db.execute(change, (job_id, own[0]))
            elif len(staying) > 1:
                return False
            else:
                self.delete(job_id)
            return True

    def count(self, state: str, kinds: Kinds = None) -> int:
        with self._lock:
            query = f"SELECT count(*) FROM jobs WHERE state = ? AND {_OF_KINDS}"
            return self._db.execute(query, (state, *_bound(kinds))).fetchone()[0]

    def start_next(self, kinds: Kinds = None) -> StoredJob | None:
        with self._lock:
            condition = f"WHERE state = 'queued' AND {_OF_KINDS} ORDER BY created LIMIT 1"
            job = next(iter(self._select(condition, *_bound(kinds))), None)
            if job is not None:
                self._db.execute(
                    "UPDATE jobs SET state = 'running', started = ? WHERE id = ?", (time.time(), job.id)
                )
            return job

    def end(self, job_id: str, state: str, outcome: dict[str, Any]) -> bool:
        """False if the job had ended already."""
        with self._lock:
            change = "UPDATE jobs SET state = ?, outcome = ?, ended = ? WHERE id = ? AND state IN ('queued', 'running')"
            return self._db.execute(change, (state, json.dumps(outcome), time.time(), job_id)).rowcount > 0

    def delete(self, job_id: str) -> None:
        with self._lock:
            self._db.execute("DELETE FROM jobs WHERE id = ?", (job_id,))
            self._db.execute("DELETE FROM submitters WHERE job = ?", (job_id,))
        shutil.rmtree(self.home(job_id), ignore_errors=True)

    def delete_ended_before(self, moment: float, kinds: Kinds = None) -> None:
        for job in self._select(f"WHERE ended < ? AND {_OF_KINDS}", moment, *_bound(kinds)):
            self.delete(job.id)

    def _recover(self) -> None:
        """After a stop, clean or not: running jobs wait again, and uploads that were never accepted go."""
        self._db.execute("UPDATE jobs SET state = 'queued', started = NULL WHERE state = 'running'")
        known = {row[0] for row in self._db.execute("SELECT id FROM jobs")}
        for home in (self.folder / "jobs").iterdir():
            if home.name not in known and len(home.name) == 32 and (home / "in").is_dir():
                shutil.rmtree(home, ignore_errors=True)

    def _select(self, condition: str, *values: Any) -> list[StoredJob]:
        with self._lock:
            query = f"SELECT id, state, request, outcome, created, started, ended FROM jobs {condition}"
            rows: Sequence[Any] = self._db.execute(query, values).fetchall()
        return [StoredJob(row[0], row[1], json.loads(row[2]), _outcome(row[3]), *row[4:]) for row in rows]


def _outcome(text: str | None) -> dict[str, Any]:
    """Earlier releases stored only `notes`, and marked a warning by a prefix."""
    outcome = json.loads(text or "{}")
    if "diagnostics" not in outcome:
        outcome["diagnostics"] = [
            Diagnostic.of_note("uncoded", note).to_dict() for note in outcome.get("notes", ())
        ]
    return outcome


def _bound(kinds: Kinds) -> tuple[str | None, str | None]:
    """The two values of `_OF_KINDS`."""
    text = None if kinds is None else json.dumps(list(kinds))
    return text, text
