"""The state folder: one SQLite file, written in one transaction for each batch."""

import secrets
import sqlite3
import zlib
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from streamer.engine.events import Ended
from streamer.engine.life import Snapshot, Tail
from streamer.errors import StreamerError
from streamer.service.topics import Publication

VERSION = 1
FILE = "state.db"
LIVES_KEPT = 100
"""Ended lives kept for each component."""
RECEIPTS_KEPT = 30_000
"""More messages than are ever in flight, and too few for a packet id to come round again."""

_APPLICATION = 0x5354524D  # "STRM"
_SCHEMA = f"""
    PRAGMA page_size = 4096;
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {VERSION};
    CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE lives (component TEXT PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE tails (component TEXT PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE ended (id INTEGER PRIMARY KEY, component TEXT NOT NULL, record BLOB NOT NULL);
    CREATE INDEX ended_by_component ON ended (component);
    CREATE TABLE outbox (id INTEGER PRIMARY KEY, topic TEXT, payload BLOB, retain INTEGER);
    CREATE TABLE receipts (upto INTEGER PRIMARY KEY, receipts BLOB NOT NULL);
"""
# Without its target, this clause needs SQLite 3.35; with it, 3.24.
_OR_UPDATE = "VALUES (?, ?) ON CONFLICT (component) DO UPDATE SET record = excluded.record"
# Without `fullfsync`, macOS leaves a commit in the drive's cache.
_DURABLE = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 16777216"

T = TypeVar("T")


@dataclass
class Changes:
    """What one batch leaves behind. It is stored whole or not at all."""

    lives: Mapping[str, Snapshot | None] = field(default_factory=dict)
    tails: Mapping[str, Tail] = field(default_factory=dict)
    ended: Sequence[Ended] = ()
    outgoing: Mapping[int, Publication] = field(default_factory=dict)
    delivered: Sequence[int] = ()
    notes: Mapping[str, bytes] = field(default_factory=dict)
    receipts: Sequence[int] = ()

    def __bool__(self) -> bool:
        return any(vars(self).values())


class Unwritable(StreamerError):
    """The disk is full or failing. Nothing was stored, and trying again may work."""


class Store:
    keeps_tails = True

    def __init__(self, path: Path, database: sqlite3.Connection, lock: sqlite3.Connection | None):
        self.path = path
        self._database = database
        self._lock = lock

    @classmethod
    def open(cls, folder: Path) -> Self:
        """For the one process that writes. The folder is made if it is not there."""
        path = folder / FILE
        with _reported(path):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            lock = _lock(folder)
            try:
                if not path.exists():
                    _create(path)
                database = _connect(path)
                database.executescript(_DURABLE)
            except BaseException:
                lock.close()
                raise
        return cls(path, database, lock)

    @classmethod
    def read(cls, folder: Path) -> Self:
        """One consistent view, while the engine may be running."""
        path = folder / FILE
        if not path.is_file():
            raise StreamerError(
                f"{folder} holds no state. `run` logs its state folder as it starts."
            )
        with _reported(path):
            database = _connect(path)
            database.execute("BEGIN")
        return cls(path, database, None)

    def close(self) -> None:
        self._database.close()
        if self._lock is not None:
            self._lock.close()

    def commit(self, changes: Changes) -> None:
        lives = [(name, _seal(life)) for name, life in changes.lives.items() if life is not None]
        tails = [(name, _seal(tail)) for name, tail in changes.tails.items()]
        gone = [(name,) for name, life in changes.lives.items() if life is None]
        outgoing = [(key, *publication) for key, publication in changes.outgoing.items()]
        run = self._database.executemany
        with _reported(self.path), self._database:
            self._database.execute("BEGIN")
            run(f"INSERT INTO lives {_OR_UPDATE}", lives)
            run("DELETE FROM lives WHERE component = ?", gone)
            run("DELETE FROM tails WHERE component = ?", [(name,) for name in changes.lives])
            run(f"INSERT INTO tails {_OR_UPDATE}", tails)
            run("INSERT INTO outbox VALUES (?, ?, ?, ?)", outgoing)
            run("DELETE FROM outbox WHERE id = ?", [(key,) for key in changes.delivered])
            run("REPLACE INTO notes VALUES (?, ?)", changes.notes.items())
            for ended in changes.ended:
                self._keep(ended)
            if changes.receipts:
                self._note(changes.receipts)

    def snapshots(self) -> Iterator[Snapshot]:
        query = "SELECT lives.record, tails.record FROM lives LEFT JOIN tails USING (component)"
        with _reported(self.path):
            for whole, tail in self._database.execute(query):
                snapshot = self._unseal(whole, Snapshot)
                yield snapshot if tail is None else self._unseal(tail, Tail).onto(snapshot)

    def ended(self) -> list[Ended]:
        rows = self._rows("SELECT record FROM ended ORDER BY id")
        return [self._unseal(row[0], Ended) for row in rows]

    def retired(self) -> set[str]:
        rows = self._rows("SELECT component FROM ended EXCEPT SELECT component FROM lives")
        return {row[0] for row in rows}

    def outbox(self) -> dict[int, Publication]:
        rows = self._rows("SELECT * FROM outbox ORDER BY id")
        return {key: Publication(topic, payload, bool(keep)) for key, topic, payload, keep in rows}

    def notes(self) -> dict[str, bytes]:
        return dict(self._rows("SELECT key, value FROM notes"))

    def receipts(self) -> list[int]:
        rows = self._rows("SELECT receipts FROM receipts ORDER BY upto")
        return [receipt for row in rows for receipt in array("Q", row[0])]

    def forget_receipts(self) -> None:
        with _reported(self.path):
            self._database.execute("DELETE FROM receipts")

    def back_up(self, folder: Path) -> None:
        target = folder / FILE
        if any(folder.glob(f"{FILE}*")):  # SQLite would play a log left there into the copy
            raise StreamerError(f"{folder} already holds a state. Name a new folder.")
        with _reported(target):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with closing(sqlite3.connect(target.with_suffix(".new"))) as copy:
                self._database.backup(copy)
            target.with_suffix(".new").rename(target)

    def _keep(self, ended: Ended) -> None:
        run = self._database.execute
        run("INSERT INTO ended VALUES (NULL, ?, ?)", (ended.component, _seal(ended)))
        newest = "SELECT id FROM ended WHERE component = :name ORDER BY id DESC LIMIT :kept"
        older = f"DELETE FROM ended WHERE component = :name AND id NOT IN ({newest})"
        run(older, {"name": ended.component, "kept": LIVES_KEPT})

    def _note(self, receipts: Sequence[int]) -> None:
        run = self._database.execute
        upto = (run("SELECT max(upto) FROM receipts").fetchone()[0] or 0) + len(receipts)
        run("INSERT INTO receipts VALUES (?, ?)", (upto, array("Q", receipts).tobytes()))
        run("DELETE FROM receipts WHERE upto < ?", (upto - RECEIPTS_KEPT,))

    def _rows(self, query: str) -> list[Any]:
        with _reported(self.path):
            return self._database.execute(query).fetchall()

    def _unseal(self, record: bytes, kind: type[T]) -> T:
        if not isinstance(record, bytes) or record[:4] != zlib.crc32(record[4:]).to_bytes(4):
            raise _damaged(self.path, "a record fails its checksum")
        try:
            return msgspec.msgpack.decode(record[4:], type=kind)
        except msgspec.DecodeError as error:
            raise _damaged(self.path, f"a record is not as expected ({error})") from None


def _seal(record: Snapshot | Tail | Ended) -> bytes:
    """SQLite checks its own structure, but not what is in a row."""
    body = msgspec.msgpack.encode(record)
    return zlib.crc32(body).to_bytes(4) + body


def _lock(folder: Path) -> sqlite3.Connection:
    """An open transaction is a lock on every platform, and ends with the process."""
    lock = sqlite3.connect(folder / "lock", timeout=0.5, isolation_level=None)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StreamerError(
            f"Another Streamer is using {folder}. Stop it, or give this one another --state."
        ) from None
    return lock


def _create(path: Path) -> None:
    """Aside and then renamed, so that a state file that exists was once complete."""
    if path.with_name(f"{FILE}-wal").exists():
        raise _damaged(path, "it is missing, and only its log is there")
    new = path.with_suffix(".new")
    new.unlink(missing_ok=True)
    with closing(sqlite3.connect(new, isolation_level=None)) as database:
        database.executescript(_SCHEMA)
        client_id = f"streamer{secrets.token_hex(7)}".encode()
        database.execute("INSERT INTO notes VALUES ('client_id', ?)", (client_id,))
        database.execute("PRAGMA journal_mode = WAL")
    new.rename(path)


def _connect(path: Path) -> sqlite3.Connection:
    if not path.stat().st_size:
        raise _damaged(path, "it is empty")
    database = sqlite3.connect(path, isolation_level=None)
    application, version, check = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "quick_check(1)")
    )
    if application == _APPLICATION and version == VERSION and check == "ok":
        return database
    database.close()
    if application == _APPLICATION and version > VERSION:
        raise StreamerError(f"{path} was written by a newer Streamer. Upgrade Streamer.")
    raise _damaged(path, "it is not Streamer's" if check == "ok" else " ".join(check.split()))


def _damaged(path: Path, cause: str) -> StreamerError:
    return StreamerError(
        f"The state in {path} is damaged: {cause}. It was left as it is. "
        "Restore a backup, or move the folder aside to start afresh."
    )


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR:  # a table is missing
            raise _damaged(path, str(error)) from None
        cause = getattr(error, "strerror", None) or error
        raise Unwritable(
            f"Cannot write {path}: {cause}. Check the space and the permissions."
        ) from None
    except (sqlite3.DatabaseError, UnicodeError) as error:
        raise _damaged(path, str(error)) from None
