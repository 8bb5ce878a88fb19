"""Converged operating points, kept on disk so that an interrupted run goes on where it stopped."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from dse.arrays import Floats
from dse.cache import sealed, unsealed, unusable
from dse.resources import cache_dir

T = TypeVar("T")
_WRITE_EVERY_S = 0.5
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")  # the last, if its schema has changed
_REPLACED = "SQLITE_READONLY_DBMOVED"  # by another process, which has found the damage first


class Results:
    """Currents by the hash of all that they depend on. Without a `path`, they are only in memory."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._written = path, time.monotonic()
        self._connection: sqlite3.Connection | None = None
        self._waiting: list[tuple[bytes, bytes]] = []

    def get(self, key: bytes) -> Floats | None:
        query = "SELECT CAST(currents AS BLOB) FROM point WHERE key = ?"
        row = self._run(lambda database: database.execute(query, (key,)).fetchone())
        content = unsealed(row[0]) if row and row[0] else None
        return np.frombuffer(content[len(key) :], "<f8") if content and content.startswith(key) else None

    def put(self, key: bytes, currents: Floats) -> None:
        """A write waits for the disk, which takes longer than a small sample. So those go in groups."""
        self._waiting.append((key, sealed(key + currents.astype("<f8").tobytes())))
        if time.monotonic() - self._written > _WRITE_EVERY_S:
            self._write()

    def close(self) -> None:
        try:
            self._write()
        finally:
            self._disconnect()

    def _write(self) -> None:
        def insert(database: sqlite3.Connection) -> None:
            with database:
                database.executemany("INSERT OR REPLACE INTO point VALUES (?, ?)", self._waiting)

        if self._waiting:
            self._run(insert)
        self._waiting, self._written = [], time.monotonic()

    def _run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """A damaged file is begun anew."""
        try:
            try:
                return work(self._connected())
            except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
                fault = getattr(error, "sqlite_errorname", _DAMAGED[0])
                if self._path is None or not fault.startswith((*_DAMAGED, _REPLACED)):
                    raise
            self._disconnect()
            if fault != _REPLACED:
                self._path.unlink(missing_ok=True)
            return work(self._connected())
        except (sqlite3.Error, OSError) as error:
            raise unusable(self._path or Path(), error) from error

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            if self._path is not None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(self._path or ":memory:", timeout=60)
            self._connection.execute("CREATE TABLE IF NOT EXISTS point (key BLOB PRIMARY KEY, currents BLOB)")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None


def simulations_folder() -> Path:
    """The cache, or the folder that `DSE_SIMULATIONS` names."""
    return Path(os.environ.get("DSE_SIMULATIONS") or cache_dir())


@contextmanager
def open_results(cached: bool = True) -> Iterator[Results]:
    """Unless `cached`, only in memory."""
    path = simulations_folder() / "operating-points-2.db"
    with closing(Results(path if cached else None)) as results:
        yield results
