"""From what `dse sweep` is given, an experiment or data alone, and from its options, to an `Experiment`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dse.cell.file import built_in_cells
from dse.data import DataSource
from dse.data.builtin import BUILT_IN
from dse.data.source import FILE_KEYS
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.resources import locate
from dse.search.experiment.definition import Experiment
from dse.search.experiment.file import built_in_experiments, parse_experiment, read_tables
from dse.search.experiment.versions import FORMAT_VERSION
from dse.search.store.sweep import SWEEP_FILE, Sweep, load_sweep, sweep_folder


def experiment_of(
    source: DataSource | PathLike, options: Mapping[str, Any], store: PathLike | None = None
) -> Experiment:
    """`options` has keys and tables of an experiment file, which take the place of the source's own.

    A sweep that `store` holds keeps the defaults and the built-in cell models that it was begun with.
    """
    options = _anchored(options)
    path = None if isinstance(source, DataSource) else _experiment_file(source)
    if path is None:
        data = source if isinstance(source, DataSource) else DataSource(os.fspath(source))
        document, folder = _merged(_data_tables(data), options), Path.cwd()
    else:
        document, folder = _merged(read_tables(path), options), path.resolve().parent
    begun = None if store is None else _begun(document["name"], store)
    if begun is not None and begun.version < FORMAT_VERSION:
        is_built_in = path and source in built_in_experiments() and begun.data.name in BUILT_IN
        if is_built_in and document.get("format_version") != begun.version:
            warn(
                f"The sweep '{begun.name}' in {store} was begun with an earlier release, and goes on with "
                "the experiment that it had. --name or --store begins the present one."
            )
            document = _merged(_stored_tables(begun), options)
        document = {"format_version": begun.version, **document}
    experiment = parse_experiment(document, folder, str(path or ""))
    if begun is None:
        return experiment
    copies = {key: begun.cell_path(sha256) for key, sha256 in begun.cell_hashes.items()}
    origins = experiment.cell_origins
    kept = [key for key in copies if origins.get(key) in built_in_cells() or begun.version < FORMAT_VERSION]
    return replace(experiment, begun_cells={key: copies[key] for key in kept})


def _anchored(options: Mapping[str, Any]) -> dict[str, Any]:
    """Paths in options are relative to the working folder, and not to the experiment's."""
    cell, data = options.get("cell"), dict(options.get("data", {}))
    data |= {key: os.path.abspath(data[key]) for key in FILE_KEYS[1:] if data.get(key) is not None}
    own_cell = cell is not None and cell not in built_in_cells() and os.path.exists(cell)
    return {**options, "cell": os.path.abspath(str(cell)) if own_cell else cell, "data": data}


def _experiment_file(source: PathLike) -> Path | None:
    """None for data. An experiment may have any suffix."""
    names = {name: Path() for name in BUILT_IN} | built_in_experiments()
    path = locate(source, "experiment or data set", names)
    if path.suffix.lower() == ".toml":
        return path
    with suppress(DseError):
        return path if path.is_file() and "data" in read_tables(path) else None
    return None


def _data_tables(data: DataSource) -> dict[str, Any]:
    path = Path(os.path.abspath(data.name))
    name = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    entries = {key: value for key, value in asdict(data).items() if key not in ("sha256", "rules")}
    return {"name": name, "data": _stated(entries)}


def _begun(name: Any, store: PathLike) -> Sweep | None:
    if not isinstance(name, str) or not (sweep_folder(store, name) / SWEEP_FILE).is_file():
        return None
    stored = load_sweep(name, store)
    return stored if stored.trials else None


def _stored_tables(sweep: Sweep) -> dict[str, Any]:
    tables: dict[str, Any] = _stated(sweep.experiment)
    return tables | {"name": sweep.name, "data": {**tables["data"], "name": sweep.data.name}}


def _stated(value: Any) -> Any:
    """As TOML would have it: without entries that are not set."""
    if isinstance(value, Mapping):
        return {key: _stated(item) for key, item in value.items() if item is not None}
    return list(value) if isinstance(value, tuple) else value


def _merged(document: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(document)
    for key, value in _stated(options).items():
        own = merged.get(key, {})
        own = {"name": own} if key == "data" and isinstance(own, str) else own
        if not isinstance(value, Mapping):
            merged[key] = value
        elif value and isinstance(own, Mapping):  # any other table is refused later
            merged[key] = {**own, **value}
    return merged
