"""Run a sweep, or resume it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import fspath
from pathlib import Path
from typing import Any

from optuna.samplers import BaseSampler

from dse.api.recording import mlflow_recorder
from dse.cell.conditions import RangeLike
from dse.data import DataSource
from dse.errors import DseError, warn
from dse.files import PathLike, check_output, write_atomic
from dse.progress import Progress, waiting
from dse.search.experiment.definition import MAX_TRIALS, Experiment
from dse.search.experiment.from_arguments import experiment_of
from dse.search.experiment.plan import prepare
from dse.search.experiment.text import experiment_text
from dse.search.picking.finalists import finish
from dse.search.picking.pick import caveats
from dse.search.samplers.passed_in import named_after
from dse.search.store.keep_in_step import Mirror, Status
from dse.search.store.optuna_study import StudyRecorder, check_url
from dse.search.store.record import TrialRecord
from dse.search.store.resume import driving, open_sweep
from dse.search.store.sweep import Sweep, load_sweep
from dse.search.trials.driver import Driver, commonest
from dse.search.trials.workers import MAX_WORKERS, open_workers

LOCK_PATIENCE_S = 2.0
_STARTING = "Starting the workers. They load TensorFlow and compile, which takes minutes the first time"


def sweep(
    experiment: Experiment | DataSource | PathLike,
    *,
    trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: PathLike = "mlruns",
    name: str | None = None,
    optuna_storage: str | None = None,
    sampler: BaseSampler | None = None,
    progress: Progress | None = None,
    signoff_progress: Progress | None = None,
    cell: PathLike | None = None,
    balanced: bool = False,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    data_options: Mapping[str, Any] | None = None,
    announce: Callable[[str], object] = lambda line: None,
    begun: Callable[[Sweep], object] = lambda sweep: None,
) -> Sweep:
    """Run a sweep, or resume it, until `trials` trials have ended in all or its space is used up.

    Args:
        experiment: An experiment file or a built-in one. Or data alone, to search the default space on: a
            file, a built-in set or a `DataSource`.
        trials: How many in all. This and the options from `name` on take the place of the experiment's own.
        workers: How many trials run at once: by default one for each core, or for each thread of the cluster.
            With 0 they run in this process.
        scheduler: The address of a running Dask scheduler. By default the cluster is local.
        store: The folder that holds the sweeps.
        name: The sweep's name in the store.
        optuna_storage: The URL of a database for the Optuna study, which is otherwise in the store.
        sampler: Any Optuna sampler. To resume exactly, pass a new one with the same seed.
        progress: Called with (done, total) trials.
        signoff_progress: Called with (done, total) finalists, if the experiment signs them off.
        cell: A built-in cell, a model file or a cell's folder.
        balanced: Whether to rank, and to train, with all classes weighed equally.
        temperature_c: One temperature or (low, high), within what the cell model covers.
        supply_v: The same for the supply.
        data_options: Keys of the experiment's `[data]`, such as `label`.
        announce: Called with a sentence on resuming, and before long work such as characterizing a size.
        begun: Called with the stored sweep before its trials run.
    """
    _check_options(trials, workers, scheduler, name, optuna_storage)
    if sampler is not None and not isinstance(sampler, BaseSampler):
        raise DseError(f"sampler takes an Optuna sampler, such as QMCSampler(seed=0); not {sampler!r}.")
    options = _options(trials, name, cell, balanced, temperature_c, supply_v, data_options)
    with waiting("Preparing the data and the cell models"):
        plan = prepare(_experiment(experiment, options, store), announce, workers, scheduler)
    if sampler is not None:
        plan = replace(plan, experiment=named_after(plan.experiment, sampler))
    name, search = plan.experiment.name, plan.experiment.search
    with driving(store, name, LOCK_PATIENCE_S):
        with waiting("Opening the store, and measuring the baselines"):
            stored = open_sweep(plan, store)
        driver = Driver(plan, stored, plan.experiment.trials, sampler)
        if stored.trials:
            announce(
                f"Resuming the sweep '{name}': {len(stored.trials)} of {driver.total} trials have ended."
            )
        begun(stored)
        first_trial = ExitStack()
        mirrors: list[Mirror] = []

        def show_progress() -> None:
            if progress is not None:
                progress(driver.total - driver.remaining, driver.total)

        def ended(record: TrialRecord) -> None:
            first_trial.close()
            for mirror in mirrors:
                mirror.offer(record)
            show_progress()

        status: Status = "failed"
        try:
            show_progress()
            count = workers if driver.remaining else 0
            if count != 0:  # in this process, each step speaks for itself
                first_trial.enter_context(waiting(_STARTING))
            with first_trial, open_workers(plan.task, search.timeout_s, count, scheduler) as pool:
                recorders = StudyRecorder(plan.experiment, optuna_storage), mlflow_recorder(running=True)
                mirrors += [Mirror(recorder, stored) for recorder in recorders]
                driver.run(pool, ended)
            if driver.total < plan.experiment.trials:
                show_progress()
                warn(_used_up(driver.total, search.sampler == "grid"))
            stored = load_sweep(name, store)
            if not stored.counts["scored"]:
                reasons = commonest([trial.reason or "" for trial in stored.trials])
                raise DseError(f"None of the {len(stored.trials)} trials gave a design.{reasons}")
            stored = finish(
                stored,
                search.finalists,
                plan.experiment.signoff,
                signoff_progress,
                workers or None,
                scheduler,
            )
            status = "finished"
            for trial in stored.pareto_set[:1]:
                for sentence in caveats(stored, trial):
                    warn(sentence)
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        finally:
            for mirror in mirrors:
                mirror.finish(status)
    return stored


def write_experiment(
    experiment: DataSource | PathLike,
    output: PathLike,
    *,
    force: bool = False,
    trials: int | None = None,
    name: str | None = None,
    cell: PathLike | None = None,
    balanced: bool = False,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    data_options: Mapping[str, Any] | None = None,
    announce: Callable[[str], object] = lambda line: None,
) -> Path:
    """Write what `run_sweep` would search, with every default filled in, as a commented file to edit.

    Args:
        experiment: Data, or an experiment, as for `run_sweep`.
        output: The TOML file to write.
        force: Whether to replace it if it exists.
        trials, name, cell, balanced, temperature_c, supply_v, data_options, announce: As for `run_sweep`.
    """
    check_output(output, force)
    _check_options(trials, None, None, name, None)
    options = _options(trials, name, cell, balanced, temperature_c, supply_v, data_options)
    plan = prepare(experiment_of(experiment, options), announce)
    write_atomic(output, experiment_text(plan.experiment, Path(output).parent))
    return Path(output)


def _options(
    trials: int | None,
    name: str | None,
    cell: PathLike | None,
    balanced: bool,
    temperature_c: RangeLike | None,
    supply_v: RangeLike | None,
    data: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """The options as an experiment file would have them. None is not set."""
    return {
        "trials": trials,
        "name": name,
        "cell": None if cell is None else fspath(cell),
        "search": {"balanced": balanced or None},
        "conditions": {"temperature_c": temperature_c, "supply_v": supply_v},
        "data": dict(data or {}),
    }


def _experiment(
    source: Experiment | DataSource | PathLike, options: dict[str, Any], store: PathLike
) -> Experiment:
    if not isinstance(source, Experiment):
        return experiment_of(source, options, store)
    own = {key: options[key] for key in ("trials", "name") if options[key] is not None}
    if options != _options(options["trials"], options["name"], None, False, None, None, None):
        raise DseError(
            "An Experiment object takes only trials and name as options: it holds the others itself."
        )
    return replace(source, **own, left_open=source.left_open - own.keys())


def _used_up(trials: int, grid: bool) -> str:
    if grid:
        return f"The grid has {trials} points, so the sweep ends after as many trials."
    return (
        f"The search space is used up after {trials} trial{'s' * (trials != 1)}, so the sweep ends. "
        "Give the experiment's settings lists or ranges to search more."
    )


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
