"""The store's own MLflow database, which must survive a kill while it is made, and a move afterwards."""

import logging
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import locket
from mlflow import MlflowClient
from mlflow.store.db.utils import _get_latest_schema_revision
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from dse.errors import DseError
from dse.progress import waiting
from dse.search.store.optuna_study import ensure_database, sqlite_url

DATABASE = "mlflow.db"
ARTIFACTS = "mlflow-artifacts"
_REBUILD = "Move it away, and it is rebuilt from the sweeps' records."
_newest_schema = cache(_get_latest_schema_revision)
# MLflow logs a failed write with its traceback, and then raises it. The sweep tells the cause in one line.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)
_IN_A_STORE = re.compile(rf"file://.*/{ARTIFACTS}/([^/]+)")


def artifact_root(store: Path) -> str:
    return (store / ARTIFACTS).as_uri()


def open_database(store: Path) -> str:
    """The URL of the database, which is created if need be and told where the store now is."""
    path = store / DATABASE
    ensure_database(path, lambda new: SqlAlchemyStore(sqlite_url(new), artifact_root(store)).engine.dispose())
    try:
        _upgrade(path)
        _relocate(path)
    except sqlite3.DatabaseError as error:
        damaged = type(error) is sqlite3.DatabaseError or "no such table" in str(error)
        hint = f" {_REBUILD}" if damaged else ""
        raise DseError(f"{path}: {error}.{hint}") from error
    return sqlite_url(path)


def experiment_id(store: Path, name: str) -> str | None:
    found = MlflowClient(open_database(store)).get_experiment_by_name(name)
    return None if found is None else str(found.experiment_id)


def _upgrade(path: Path) -> None:
    """MLflow refuses the tables of its own earlier releases. A copy is migrated, as that may fail midway."""
    if _is_current(path):
        return
    with (
        locket.lock_file(str(path.parent / "sweeps" / f"{path.stem}.lock")),
        tempfile.TemporaryDirectory(prefix=f".{path.stem}-", dir=path.parent) as folder,
        waiting(f"Upgrading {path} to this release of MLflow"),
    ):
        if _is_current(path):  # another process was quicker
            return
        copy = Path(folder) / path.name
        with closing(sqlite3.connect(path, timeout=30)) as old, closing(sqlite3.connect(copy)) as new:
            old.backup(new)
        command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", sqlite_url(copy)]
        if subprocess.run(command, capture_output=True).returncode or not _is_current(copy):
            raise DseError(
                f"{path} is of another release of MLflow, and this one cannot upgrade it. Install the "
                f"MLflow that wrote it. {_REBUILD.replace('Move', 'Or move')}"
            )
        copy.replace(path)


def _is_current(path: Path) -> bool:
    with closing(sqlite3.connect(path, timeout=30)) as database:
        return database.execute("SELECT version_num FROM alembic_version").fetchall() == [(_newest_schema(),)]


def _relocate(path: Path) -> None:
    """MLflow stores where artifacts are as absolute paths, and has no call that changes them."""
    with closing(sqlite3.connect(path, timeout=30)) as database, database:
        for key, old in database.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
        ).fetchall():
            match = _IN_A_STORE.fullmatch(old or "")
            if match is None or (new := f"{artifact_root(path.parent)}/{match[1]}") == old:
                continue
            for table, column in (
                ("experiments", "artifact_location"),
                ("runs", "artifact_uri"),
                ("logged_models", "artifact_location"),
            ):
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE experiment_id = :key AND substr({column}, 1, length(:old)) = :old",
                    {"new": new, "old": old, "key": key},
                )
