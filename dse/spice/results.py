"""Converged operating points, kept on disk so that an interrupted run goes on where it stopped."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.resources import cache_dir


class Results:
    """Currents by the hash of all that they depend on. Safe to share between threads."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()

    def get(self, key: bytes) -> Floats | None:
        with self._lock:
            row = self._connection.execute("SELECT currents FROM point WHERE key = ?", (key,)).fetchone()
        return None if row is None else np.frombuffer(row[0], "<f8")

    def put(self, key: bytes, currents: Floats) -> None:
        with self._lock:
            content = currents.astype("<f8").tobytes()
            self._connection.execute("INSERT OR REPLACE INTO point VALUES (?, ?)", (key, content))


@contextmanager
def open_results(cached: bool = True) -> Iterator[Results]:
    """In the cache, or in the folder that `DSE_SIMULATIONS` names. Unless `cached`, only in memory."""
    path = Path(os.environ.get("DSE_SIMULATIONS") or cache_dir()) / "operating-points-1.db"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        connection = sqlite3.connect(
            path if cached else ":memory:", timeout=60, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("CREATE TABLE IF NOT EXISTS point (key BLOB PRIMARY KEY, currents BLOB)")
            yield Results(connection)
        finally:
            connection.close()
    except sqlite3.Error as error:
        raise DseError(
            f"Cannot use {path} ({error}). It only saves simulation time: delete it, or set DSE_SIMULATIONS."
        ) from error
