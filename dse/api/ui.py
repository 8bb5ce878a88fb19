"""Open the MLflow UI on a store."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dse.api.recording import mlflow_recorder
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.progress import waiting
from dse.search.store.keep_in_step import catch_up, cause
from dse.search.store.resume import Busy, driving
from dse.search.store.sweep import load_sweep, sweep_folder, sweep_names


def ui(
    store: PathLike = "mlruns", *, port: int | None = None, ready: Callable[[str], object] = print
) -> None:
    """Serve on loopback until interrupted. The database is first brought up to date with the sweeps.

    Args:
        store: The folder that holds the sweeps.
        port: By default the first that is free from 5000 up.
        ready: Called with the address of the latest sweep's designs, once the server is up.
    """
    names = sweep_names(store)
    if not names:
        raise DseError(f"The store {store} holds no sweep. Run `dse sweep`, or name another with --store.")
    with waiting("Loading MLflow"):
        from dse.tracking.database import experiment_id, open_database
        from dse.tracking.server import HOST, free_port, serving
        from dse.tracking.view import page

    port, folder = free_port(port), Path(store).resolve()
    open_database(folder)
    for name in names:
        try:
            # A running driver keeps its own runs up to date.
            with suppress(Busy), driving(store, name), waiting(f"Bringing the runs of '{name}' up to date"):
                catch_up(mlflow_recorder(local=True), load_sweep(name, store))
        except Exception as error:
            warn(f"The runs of the sweep '{name}' may be behind: {cause(error)}.")
    latest = experiment_id(folder, max(names, key=lambda name: _last_trial_time(store, name)))
    with serving(folder, port) as server:
        ready(f"http://{HOST}:{port}/{page(latest) if latest else ''}")
        if server.wait():
            raise DseError(f"The MLflow server ended with the status {server.returncode}.")


def _last_trial_time(store: PathLike, name: str) -> float:
    trials = sweep_folder(store, name) / "trials"
    return trials.stat().st_mtime if trials.exists() else 0.0
