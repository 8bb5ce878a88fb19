"""Read an experiment file. Whatever is wrong with it is refused here, by the name of its key."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import Field, ValidationError

from dse.cell.file import built_in_cells
from dse.data import DataSource
from dse.data.builtin import BUILT_IN
from dse.data.readers.encoding import decode
from dse.errors import DseError, suggest
from dse.files import PathLike
from dse.resources import bundled, locate
from dse.search import metrics
from dse.search.experiment import MAX_TRIALS, Experiment, Sampler, Scoring, Search, Signoff, Table
from dse.search.metrics import Constraint
from dse.search.space import (
    LAYER_COUNTS,
    MAX_DEPTH,
    TABLES,
    Choice,
    Dimension,
    Range,
    extreme_points,
    layer_of,
    training_settings,
)

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
T = TypeVar("T", bound=Table)


class _Top(Table):
    name: str = Field(min_length=1, max_length=200)
    description: str = Field("", max_length=4000)
    trials: int = Field(50, ge=1, le=MAX_TRIALS)
    seed: int = Field(0, ge=0, lt=2**30)


class _Data(Table):
    name: str = Field(min_length=1)
    label: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    image_shape: list[int] | None = Field(None, min_length=3, max_length=3)
    downsample: int = 1
    validation: float | None = None
    test: float | None = None
    seed: int = 0


class _Limits(Table):
    min: float | None = None
    max: float | None = None


_KEYS: dict[str, list[str]] = {
    "data": list(_Data.model_fields),
    **{title: list(defaults) for title, defaults in TABLES.items()},
    "search": list(Search.model_fields),
    "scoring": list(Scoring.model_fields),
    "signoff": list(Signoff.model_fields),
}
_KEYS[""] = ["format_version", *_Top.model_fields, "cell", *_KEYS, "constraints"]
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def built_in_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("experiments").glob("*.toml"))}


def load_experiment(name: PathLike) -> Experiment:
    """A built-in experiment or a file. Paths in a file are relative to its folder."""
    path = locate(name, "experiment", built_in_experiments())
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DseError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(content) > MAX_FILE_BYTES:
        raise DseError(f"{path} is larger than the limit of 1 MB for an experiment file.")
    try:
        document = tomllib.loads(decode(content, None, str(path)))
    except (ValueError, RecursionError) as error:
        raise DseError(f"{path} is not an experiment in valid TOML: {error}.") from error
    try:
        return parse_experiment({"name": path.stem, **document}, path.resolve().parent)
    except DseError as error:
        raise DseError(f"{path}: {error}") from error


def parse_experiment(document: Mapping[str, Any], folder: Path) -> Experiment:
    """The experiment that the tables of a file in `folder` describe."""
    version = document.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise DseError(f"format_version must be a whole number from 1 up, not {version!r}.")
    if version > FORMAT_VERSION:
        raise DseError(
            f"its format version {version} is newer than the version {FORMAT_VERSION} that this release "
            "reads. Upgrade dse."
        )
    _check_keys(document, "", _KEYS[""])
    top = _validated(_Top, {key: document[key] for key in _Top.model_fields if key in document}, "")
    search = _validated(Search, document.get("search", {}), "search")
    scoring = _validated(Scoring, document.get("scoring", {}), "scoring")
    for name in search.objectives or []:
        _check_metric(name, scoring, "search.objectives")
    if len(set(search.objectives or [])) < len(search.objectives or []):
        raise DseError("search.objectives names a metric twice.")
    if "signoff" in document and not search.finalists:
        raise DseError("[signoff] simulates the finalists, but search.finalists is 0.")
    cells = _cells(document.get("cell", "compact"), folder)
    space = {"cell": Choice(tuple(cells)), **_space(document)}
    _check_values(space, search.sampler)
    return Experiment(
        **top.model_dump(),
        data=_data(document.get("data"), folder),
        space=space,
        cell_origins=cells,
        search=search,
        scoring=scoring,
        constraints=_constraints(document.get("constraints", {}), scoring),
        signoff=_validated(Signoff, document["signoff"], "signoff") if "signoff" in document else None,
    )


def _dotted(*parts: Any) -> str:
    return ".".join(str(part) for part in parts if part != "")


def _check_keys(table: Any, title: str, known: Iterable[str]) -> None:
    if not isinstance(table, Mapping):
        raise DseError(f"{title} must be a table with the keys {', '.join(known)}; not {table!r}.")
    known = list(known)
    for key in table:
        if key in known or (title == "network" and layer_of(key)):
            continue
        homes = [f"in [{home}]" if home else "above the first table" for home in _KEYS if key in _KEYS[home]]
        hint = f"It belongs {' or '.join(homes)}." if homes and title in _KEYS else suggest(key, known)
        raise DseError(f"unknown key '{_dotted(title, key)}'. {hint}")


def _validated(model: type[T], table: Any, title: str) -> T:
    _check_keys(table, title, model.model_fields)
    try:
        return model.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        key = _dotted(title, *first["loc"][:1])
        if first["type"] == "missing":
            raise DseError(f"{key} is missing.") from None
        message = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise DseError(f"{key}: {message}.") from None
        hint = suggest(str(first["input"]), get_args(Sampler)) if key == "search.sampler" else ""
        if key.startswith("scoring.yield_") and first["type"].startswith("less") and "chips" not in key:
            hint = "It is a fraction: write 0.95 for 95 %."
        raise DseError(f"{key} is {first['input']!r}, but {message.lower()}. {hint}".strip()) from None


def _path(name: str, folder: Path, key: str, built_in: Iterable[str]) -> str:
    if name in built_in:
        return name
    path = folder / Path(name).expanduser()
    if "\0" in name or not path.exists():
        hint = "" if Path(name).suffix else " " + suggest(name, built_in)
        raise DseError(
            f"{key} '{name}' is neither a file ({path}) nor a built-in name ({', '.join(built_in)}).{hint}"
        )
    return str(path.resolve())


def _data(table: Any, folder: Path) -> DataSource:
    if table is None:
        raise DseError(f"data is missing: add [data] with the name of a file or of {', '.join(BUILT_IN)}.")
    entries = _validated(_Data, {"name": table} if isinstance(table, str) else table, "data").model_dump()
    entries["name"] = _path(entries["name"], folder, "data.name", BUILT_IN)
    return DataSource(**entries)


def _cells(entry: Any, folder: Path) -> dict[str, str]:
    """Each cell's origin, by a short name that holds no path."""
    names = entry if isinstance(entry, list) else [entry]
    if not names or not all(isinstance(name, str) and name for name in names):
        raise DseError(f"cell must be a built-in name or a path, or a list of them; not {entry!r}.")
    cells: dict[str, str] = {}
    for name in names:
        origin = _path(name, folder, "cell", built_in_cells())
        path = Path(origin)
        key = path.parent.name if path.name == "model.json" else path.stem
        if key in cells:
            raise DseError(f"cell lists two cells called '{key}'.")
        cells[key] = origin
    return cells


def _space(document: Mapping[str, Any]) -> dict[str, Dimension]:
    space: dict[str, Dimension] = {}
    for title, defaults in TABLES.items():
        table = document.get(title, {})
        _check_keys(table, title, defaults)
        for key, default in defaults.items():
            dimension = _dimension(table.get(key, default), type(default), f"{title}.{key}")
            if key in LAYER_COUNTS.values() and not all(0 <= n <= MAX_DEPTH for n in dimension.extremes):
                raise DseError(f"{title}.{key} must be from 0 to {MAX_DEPTH}.")
            if key not in LAYER_COUNTS:
                space[key] = dimension
                continue
            for layer in range(1, space[LAYER_COUNTS[key]].extremes[-1] + 1):
                own = f"{key}_{layer}"
                space[own] = (
                    _dimension(table[own], type(default), f"{title}.{own}") if own in table else dimension
                )
        for key in table:
            base, layer = layer_of(key) or (key, 1)
            if base in LAYER_COUNTS and f"{base}_{layer}" not in space and (key != base or base != "width"):
                raise DseError(f"{title}.{key} has no effect, as {LAYER_COUNTS[base]} is below {layer}.")
    return space


def _value(value: Any, kind: type, key: str) -> Any:
    if kind is float and type(value) is int and abs(value) < 2**63:
        return float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):  # type: ignore[arg-type]
        raise DseError(f"{key} must be {_KINDS[kind]}, not {value!r}.")
    return value


def _dimension(entry: Any, kind: type, key: str) -> Dimension:
    if not isinstance(entry, Mapping):
        values = entry if isinstance(entry, list) else [entry]
        if not values:
            raise DseError(f"{key} lists no choice.")
        return Choice(tuple(dict.fromkeys(_value(value, kind, key) for value in values)))
    if kind not in (int, float):
        raise DseError(f"{key} is no number, so it takes a list of choices and not a range.")
    _check_keys(entry, key, [each.name for each in fields(Range)])
    if "min" not in entry or "max" not in entry:
        raise DseError(f"{key} is a range, so it needs both min and max.")
    low, high = (_value(entry[end], kind, f"{key}.{end}") for end in ("min", "max"))
    log = _value(entry.get("log", False), bool, f"{key}.log")
    step = _value(entry["step"], kind, f"{key}.step") if "step" in entry else None
    if low > high:
        raise DseError(f"{key} is an impossible range: its min {low} is above its max {high}.")
    if log and (low <= 0 or step is not None):
        raise DseError(f"{key} is a logarithmic range, so it needs a min above 0 and takes no step.")
    if low == high:
        return Choice((low,))
    if step is not None and not (
        1e-9 < step <= (high - low) * (1 + 1e-9) < 1e18
        and abs(math.remainder(high - low, step)) < 1e-6 * step
    ):
        raise DseError(f"{key} cannot go from {low} to {high} in steps of {step}.")
    return Range(low, high, log, step)


def _check_values(space: dict[str, Dimension], sampler: Sampler) -> None:
    """Try each value with the defaults of all other settings, so that a refusal names the right key."""
    defaults = {key: value for table in TABLES.values() for key, value in table.items()}
    defaults |= {f"{key}_1": defaults[key] for key in LAYER_COUNTS} | {"convolutions": 1}
    for key, params in extreme_points(space):
        if key == "cell" or key in LAYER_COUNTS.values():
            continue
        layer = layer_of(key)
        name = _dotted(next(t for t in TABLES if (layer or [key])[0] in TABLES[t]), key)
        try:
            training_settings(defaults | {f"{layer[0]}_1" if layer else key: params[key]})
        except DseError as error:
            raise DseError(f"{name}: {error}") from error
        dimension = space[key]
        if sampler == "grid" and isinstance(dimension, Range) and dimension.count > MAX_TRIALS:
            raise DseError(f"{name} has too many values for a grid: give it a step, or list its values.")


def _check_metric(name: str, scoring: Scoring, key: str, averaged: bool = False) -> None:
    known = [*scoring.scores, *metrics.COSTS]
    if averaged and scoring.repeats:
        known += [metrics.MEAN_PREFIX + score for score in scoring.scores]
    if name in known:
        return
    if name in (metrics.YIELD, metrics.MISMATCH_YIELD):
        raise DseError(f"{key} names {name}, which needs scoring.yield_target or scoring.yield_drop.")
    if name.startswith(metrics.TEST_PREFIX):
        raise DseError(f"{key} names {name}, but a sweep never chooses by the test split.")
    raise DseError(f"{key} names the unknown metric '{name}'. {suggest(name, known)}")


def _constraints(table: Any, scoring: Scoring) -> tuple[Constraint, ...]:
    if not isinstance(table, Mapping):
        raise DseError("constraints must be a table, with entries such as area_um2 = { max = 5000 }.")
    constraints = []
    for name, entry in table.items():
        _check_metric(name, scoring, "constraints", averaged=True)
        key = f"constraints.{name}"
        limits = _validated(_Limits, entry, key)
        if limits.min is None and limits.max is None:
            raise DseError(f"{key} needs a min or a max.")
        if limits.min is not None and limits.max is not None and limits.min > limits.max:
            raise DseError(f"{key} is impossible: its min {limits.min:g} is above its max {limits.max:g}.")
        if name in metrics.COSTS and limits.max is not None and limits.max <= 0:
            raise DseError(f"{key}.max must be above 0.")
        if ("accuracy" in name or "yield" in name) and max(limits.min or 0, limits.max or 0) > 1:
            raise DseError(f"{key} is a fraction, at most 1: write 0.95 for 95 %.")
        constraints.append(Constraint(name, limits.min, limits.max))
    return tuple(constraints)
