"""Begin a sweep in a store, or take it up again: by one driver at a time, and with the same experiment."""

import json
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import locket

from dse.cell import save_cell
from dse.errors import DseError
from dse.files import PathLike, write_atomic
from dse.search.picking.baselines import measure_baselines
from dse.search.store.sweep import SWEEP_FILE, Sweep, load_sweep, sweep_folder, sweep_text

if TYPE_CHECKING:
    from dse.search.experiment.plan import Plan

# What may change between two runs, since no trial's score depends on it. The data goes by its hash.
_FREE = (
    *("description", "trials", "signoff", "search.timeout_s", "search.finalists"),
    *("data.encoding", "data.decimal", "data.sheet", "data.header"),
)


class Busy(DseError):
    """Another process is driving the sweep."""


@contextmanager
def driving(store: PathLike, name: str, patience_s: float = 0.0) -> Iterator[None]:
    """Hold the sweep's lock. The system frees it when its holder dies, however that happens."""
    folder = sweep_folder(store, name)
    lock = locket.lock_file(str(folder / "driver.lock"), timeout=patience_s)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except locket.LockError:
        raise Busy(
            f"The sweep '{name}' in {store} is being run by another driver. Wait for it, or stop it first."
        ) from None
    except OSError as error:
        raise DseError(f"Cannot write to the store {store}: {error.strerror or error}.") from error
    try:
        yield
    finally:
        lock.release()


def open_sweep(plan: "Plan", store: PathLike) -> Sweep:
    """The stored sweep of this plan, created if it is new. The caller holds the lock."""
    experiment = plan.experiment
    wanted = Sweep(
        name=experiment.name,
        id=uuid.uuid4().hex,
        folder=sweep_folder(store, experiment.name),
        experiment=json.loads(json.dumps(experiment.tables())),
        sigmas=tuple(experiment.scoring.sigmas),
        objectives=experiment.objectives,
        constraints=experiment.limits,
        data=plan.task.source,
        cell_hashes={key: cell.sha256 for key, cell in plan.task.cells.items()},
        created=time.time(),
    )
    stored = load_sweep(experiment.name, store) if (wanted.folder / SWEEP_FILE).exists() else None
    changes = [] if stored is None else differences(stored, wanted)
    if stored is None or (changes and not stored.trials):
        _copy_inputs(plan, wanted)
        baselines = measure_baselines(plan.splits, experiment.scoring.folds, wanted.balanced)
        write_atomic(wanted.folder / SWEEP_FILE, sweep_text(replace(wanted, stored_baselines=baselines)))
        return load_sweep(experiment.name, store)
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise DseError(
            f"The sweep '{stored.name}' in {store} was begun with another experiment:{listed}\n"
            "Undo that to resume it, or begin a new sweep with --name or --store."
        )
    for partial in stored.folder.glob("*/.*.part"):
        if time.time() - partial.stat().st_mtime > 60:  # left by a kill, and not a pick at work
            partial.unlink(missing_ok=True)
    if stored.experiment != wanted.experiment:
        stored = replace(stored, experiment=wanted.experiment)
        write_atomic(stored.folder / SWEEP_FILE, sweep_text(replace(stored, data=stored.data.copied_to())))
    return stored


def differences(stored: Sweep, wanted: Sweep) -> list[str]:
    before, now = _flat(stored.experiment), _flat(wanted.experiment)
    changes = [
        f"{key} was {_shown(before.get(key))}, and is now {_shown(now.get(key))}"
        for key in {**before, **now}
        if before.get(key) != now.get(key) and not key.startswith(_FREE)
    ]
    if stored.data.sha256 != wanted.data.sha256:
        old, new = (
            f"{Path(sweep.data.name).name} ({str(sweep.data.sha256)[:12]})" for sweep in (stored, wanted)
        )
        changes.append(f"the data has changed: it was {old}, and is now {new}")
    for key, sha256 in wanted.cell_hashes.items():
        if (old := stored.cell_hashes.get(key, sha256)) != sha256:
            changes.append(f"the cell '{key}' has changed: it was {old[:12]}, and is now {sha256[:12]}")
    return changes


def _flat(tables: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for title, table in tables.items():
        entries = table if isinstance(table, Mapping) else {"": table}
        flat |= {f"{title}.{key}".rstrip("."): value for key, value in entries.items()}
    return flat


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _copy_inputs(plan: "Plan", sweep: Sweep) -> None:
    for cell in plan.cells.values():
        save_cell(cell, sweep.cell_path(cell.sha256))
    for name, path in plan.experiment.data.files().items():
        write_atomic(sweep.folder / "designs" / name, path.read_bytes())
