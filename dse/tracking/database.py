"""The store's own MLflow database, which must survive a kill while it is made, and a move afterwards."""

import re
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import locket
from mlflow import MlflowClient
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from dse.errors import DseError
from dse.search.study import sqlite_url

DATABASE = "mlflow.db"
ARTIFACTS = "mlflow-artifacts"
_IN_A_STORE = re.compile(rf"file://.*/{ARTIFACTS}/([^/]+)")


def artifact_root(store: Path) -> str:
    return (store / ARTIFACTS).as_uri()


def open_database(store: Path) -> str:
    """The URL of the database, which is created if need be and told where the store now is."""
    path = store / DATABASE
    if not path.exists():
        with locket.lock_file(str(store / "sweeps" / "mlflow.lock")):
            if not path.exists():
                _create(path)
    try:
        _relocate(path)
    except sqlite3.DatabaseError as error:
        damaged = type(error) is sqlite3.DatabaseError
        hint = " Move it away, and it is rebuilt from the sweeps' records." if damaged else ""
        raise DseError(f"{path}: {error}.{hint}") from error
    return sqlite_url(path)


def experiment_id(store: Path, name: str) -> str | None:
    found = MlflowClient(open_database(store)).get_experiment_by_name(name)
    return None if found is None else str(found.experiment_id)


def _create(path: Path) -> None:
    # MLflow's migrations cannot be taken up again half-way, so the file gets its name only after them.
    with tempfile.TemporaryDirectory(prefix=".mlflow-", dir=path.parent) as folder:
        partial = Path(folder) / DATABASE
        SqlAlchemyStore(sqlite_url(partial), artifact_root(path.parent)).engine.dispose()
        partial.replace(path)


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
