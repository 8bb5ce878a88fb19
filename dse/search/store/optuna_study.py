"""The sweep as an Optuna study in a database, for Optuna's own plots and dashboard."""

import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import locket
import optuna
import sqlalchemy

from dse.errors import DseError
from dse.search.experiment.definition import Experiment
from dse.search.samplers.asking import frozen_trial, named_study, outcome
from dse.search.store.keep_in_step import Status, cause
from dse.search.store.record import TrialRecord
from dse.search.store.sweep import Sweep

DATABASE = "optuna.db"


def sqlite_url(path: Path) -> str:
    return sqlalchemy.URL.create("sqlite", database=str(path)).render_as_string()


def ensure_database(path: Path, create: Callable[[Path], None]) -> None:
    """Make a store's database unless it exists. It gets its name only after `create` has ended.

    Neither Optuna nor MLflow can complete tables that were cut short.
    """
    if path.exists():
        return
    with locket.lock_file(str(path.parent / "sweeps" / f"{path.stem}.lock")):
        if not path.exists():
            with tempfile.TemporaryDirectory(prefix=f".{path.stem}-", dir=path.parent) as folder:
                create(Path(folder) / path.name)
                (Path(folder) / path.name).replace(path)


def _create(path: Path) -> None:
    storage = optuna.storages.RDBStorage(sqlite_url(path))
    storage.remove_session()
    storage.engine.dispose()


def check_url(url: str) -> None:
    try:
        sqlalchemy.create_engine(url).dispose()
    except ImportError as error:
        raise DseError(
            f"The Optuna database needs a driver that is not installed ({error}). "
            "For PostgreSQL: pip install 'psycopg[binary]'."
        ) from error
    except (sqlalchemy.exc.SQLAlchemyError, ValueError) as error:
        raise DseError(
            f"The Optuna storage is no database URL such as postgresql://user@host/name: {cause(error)}."
        ) from error


class StudyRecorder:
    """A trial is added once it has ended, in one transaction, so none is ever left running."""

    title = "the Optuna database"

    def __init__(self, experiment: Experiment, url: str | None) -> None:
        self._experiment, self._url = experiment, url
        self._held: set[int] = set()

    def open(self, sweep: Sweep) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        if not self._url:
            ensure_database(sweep.store / DATABASE, _create)
        url = self._url or sqlite_url(sweep.store / DATABASE)
        limit = {"postgresql": {"connect_timeout": 10}, "sqlite": {"timeout": 30}}
        arguments = limit.get(sqlalchemy.make_url(url).get_backend_name(), {})
        self._storage = optuna.storages.RDBStorage(
            url, engine_kwargs={"connect_args": arguments, "pool_pre_ping": True}
        )
        # A shared database may have another study of this name.
        owners = {
            each.study_name: each.user_attrs.get("dse_sweep") for each in self._storage.get_all_studies()
        }
        name = sweep.name if owners.get(sweep.name, sweep.id) == sweep.id else f"{sweep.name} {sweep.id[:8]}"
        study = named_study(sweep.objectives, storage=self._storage, study_name=name, load_if_exists=True)
        study.set_user_attr("dse_sweep", sweep.id)
        study.set_user_attr("objectives", [objective.metric for objective in sweep.objectives])
        self._id = self._storage.get_study_id_from_name(name)
        self._held = {trial.user_attrs.get("dse_trial", -1) for trial in study.get_trials(deepcopy=False)}

    def record(self, sweep: Sweep, trial: TrialRecord) -> None:
        if trial.number in self._held:
            return
        frozen = frozen_trial(
            self._experiment.space,
            trial.params,
            **outcome(self._experiment, trial),
            user_attrs={"dse_trial": trial.number, "label": trial.label, "reason": trial.reason},
        )
        frozen.datetime_start = datetime.fromtimestamp(trial.started)
        frozen.datetime_complete = datetime.fromtimestamp(trial.started + trial.seconds)
        self._storage.create_new_trial(self._id, frozen)
        self._held.add(trial.number)

    def close(self, sweep: Sweep, status: Status | None) -> None:
        self._storage.remove_session()
        self._storage.engine.dispose()
