"""Converged operating points, kept on disk so that an interrupted run goes on where it stopped."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.resources import cache_dir

_WRITE_EVERY_S = 0.5


class Results:
    """Currents by the hash of all that they depend on."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._written = connection, time.monotonic()
        self._waiting: list[tuple[bytes, bytes]] = []

    def get(self, key: bytes) -> Floats | None:
        row = self._connection.execute("SELECT currents FROM point WHERE key = ?", (key,)).fetchone()
        return None if row is None else np.frombuffer(row[0], "<f8")

    def put(self, key: bytes, currents: Floats) -> None:
        """A write waits for the disk, which takes longer than a small sample. So those go in groups."""
        self._waiting.append((key, currents.astype("<f8").tobytes()))
        if time.monotonic() - self._written > _WRITE_EVERY_S:
            self.write()

    def write(self) -> None:
        if not self._waiting:
            return
        with self._connection:
            self._connection.executemany("INSERT OR REPLACE INTO point VALUES (?, ?)", self._waiting)
        self._waiting, self._written = [], time.monotonic()


@contextmanager
def open_results(cached: bool = True) -> Iterator[Results]:
    """In the cache, or in the folder that `DSE_SIMULATIONS` names. Unless `cached`, only in memory."""
    path = Path(os.environ.get("DSE_SIMULATIONS") or cache_dir()) / "operating-points-1.db"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path if cached else ":memory:", timeout=60)) as connection:
            connection.execute("CREATE TABLE IF NOT EXISTS point (key BLOB PRIMARY KEY, currents BLOB)")
            results = Results(connection)
            try:
                yield results
            finally:
                results.write()
    except sqlite3.Error as error:
        raise DseError(
            f"Cannot use {path} ({error}). It only saves simulation time: delete it, or set DSE_SIMULATIONS."
        ) from error
