"""The store's own MLflow database, which must survive a kill while it is made, and a move afterwards."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

from mlflow import MlflowClient
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from dse.errors import DseError
from dse.search.store.optuna_study import ensure_database, sqlite_url

DATABASE = "mlflow.db"
ARTIFACTS = "mlflow-artifacts"
_IN_A_STORE = re.compile(rf"file://.*/{ARTIFACTS}/([^/]+)")


def artifact_root(store: Path) -> str:
    return (store / ARTIFACTS).as_uri()


def open_database(store: Path) -> str:
    """The URL of the database, which is created if need be and told where the store now is."""
    path = store / DATABASE
    ensure_database(path, lambda new: SqlAlchemyStore(sqlite_url(new), artifact_root(store)).engine.dispose())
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
