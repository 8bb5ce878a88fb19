"""Run a sweep, or resume it."""

from dataclasses import replace

from dse.api.recording import mlflow_recorder
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.progress import Progress
from dse.search.driver import Driver, commonest
from dse.search.experiment import MAX_TRIALS, Experiment
from dse.search.experiment_file import load_experiment
from dse.search.finalists import finish
from dse.search.following import Follower, Status
from dse.search.plan import prepare
from dse.search.record import TrialRecord
from dse.search.resume import driving, open_sweep
from dse.search.store import Sweep, load_sweep
from dse.search.study import StudyRecorder, check_url
from dse.search.workers import MAX_WORKERS, open_workers

LOCK_PATIENCE_S = 2.0


def sweep(
    experiment: Experiment | PathLike,
    *,
    trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: PathLike = "mlruns",
    name: str | None = None,
    optuna_storage: str | None = None,
    progress: Progress | None = None,
    signoff_progress: Progress | None = None,
) -> Sweep:
    """Run an experiment file, or a built-in one, until `trials` trials have ended in all.

    `workers` trials run at once: by default one for each core, or for each thread of the Dask cluster at
    `scheduler`. With 0 they run in this process. `name` takes the place of the experiment's own. Both
    progress functions are called with (done, total).
    """
    _check_options(trials, workers, scheduler, name, optuna_storage)
    loaded = experiment if isinstance(experiment, Experiment) else load_experiment(experiment)
    plan = prepare(replace(loaded, name=name or loaded.name, trials=trials or loaded.trials))
    name, search = plan.experiment.name, plan.experiment.search
    with driving(store, name, LOCK_PATIENCE_S):
        stored = open_sweep(plan, store)
        driver = Driver(plan, stored, plan.experiment.trials)
        if driver.total < plan.experiment.trials:
            warn(f"The grid has {driver.total} points, so the sweep ends after as many trials.")
        followers: list[Follower] = []

        def show_progress() -> None:
            if progress is not None:
                progress(driver.total - driver.remaining, driver.total)

        def ended(record: TrialRecord) -> None:
            for follower in followers:
                follower.offer(record)
            show_progress()

        status: Status = "failed"
        try:
            show_progress()
            count = workers if driver.remaining else 0
            with open_workers(plan.task, search.timeout_s, count, scheduler) as pool:
                recorders = StudyRecorder(plan.experiment, optuna_storage), mlflow_recorder(running=True)
                followers += [Follower(recorder, stored) for recorder in recorders]
                driver.run(pool, ended)
            stored = load_sweep(name, store)
            if not stored.counts["scored"]:
                reasons = commonest([trial.reason or "" for trial in stored.trials])
                raise DseError(f"None of the {len(stored.trials)} trials gave a design.{reasons}")
            stored = finish(stored, search.finalists, plan.experiment.signoff, signoff_progress)
            status = "finished"
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        finally:
            for follower in followers:
                follower.finish(status)
    return stored


def _check_options(
    trials: int | None, workers: int | None, scheduler: str | None, name: str | None, url: str | None
) -> None:
    if trials is not None and not 1 <= trials <= MAX_TRIALS:
        raise DseError(f"A sweep has from 1 to {MAX_TRIALS:,} trials, not {trials:,}.")
    least = 0 if scheduler is None else 1
    if workers is not None and not least <= workers <= MAX_WORKERS:
        raise DseError(f"The number of workers is from {least} to {MAX_WORKERS}, not {workers}.")
    if name is not None and not 1 <= len(name) <= 200:
        raise DseError("A sweep's name has 1 to 200 characters.")
    if url is not None:
        check_url(url)
