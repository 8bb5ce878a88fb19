"""Open the MLflow UI on a store."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dse.api.recording import mlflow_recorder
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.search.following import catch_up, cause
from dse.search.resume import Busy, driving
from dse.search.store import load_sweep, sweep_names


def ui(
    store: PathLike = "mlruns", *, port: int | None = None, ready: Callable[[str], object] = print
) -> None:
    """Serve on loopback until interrupted. `ready` is given the address once the server answers.

    The store's database is first brought up to date with its sweeps, or rebuilt from them.
    """
    names = sweep_names(store)
    if not names:
        raise DseError(f"The store {store} holds no sweep. Run `dse sweep`, or name another with --store.")
    from dse.tracking.server import HOST, free_port, serving

    port = free_port(port)
    page = "experiments"
    for name in names:
        try:
            with suppress(Busy), driving(store, name):  # a running driver keeps its own runs up to date
                recorder = mlflow_recorder(local=True)
                catch_up(recorder, load_sweep(name, store))
                if len(names) == 1:
                    page = f"experiments/{recorder.experiment_id}/runs"
        except Exception as error:
            warn(f"The runs of the sweep '{name}' may be behind: {cause(error)}.")
    with serving(Path(store).resolve(), port) as server:
        ready(f"http://{HOST}:{port}/#/{page}")
        if server.wait():
            raise DseError(f"The MLflow server ended with the status {server.returncode}.")
