"""Read an experiment file. Whatever is wrong with it is refused here, by the name of its key."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import Field

from dse.cell.conditions import as_span
from dse.cell.file import built_in_cells
from dse.cell.quantities import CONDITIONS, Span
from dse.data import DataSource
from dse.data.builtin import BUILT_IN
from dse.data.readers.encoding import decode
from dse.data.source import FILE_KEYS
from dse.errors import DseError, suggest
from dse.files import PathLike, check_version, parse_toml, read_limited
from dse.resources import bundled, locate
from dse.scoring import metrics
from dse.scoring.metrics import Constraint
from dse.search.experiment.definition import MAX_TRIALS, Experiment, Sampler, Scoring, Search, Signoff, Table
from dse.search.experiment.dimensions import check_keys, given_settings
from dse.search.experiment.space import ALIASES, TABLES, Choice, build_space, check_effects
from dse.search.experiment.versions import DEFAULTS, FORMAT_VERSION
from dse.validation import validated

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
    header: bool | None = None
    drop: list[str] = Field([])
    keep: list[str] = Field([])
    categorical: str | None = None
    categories: list[str] = Field([])
    missing: str | None = None
    group: str | None = None
    split: str | None = None
    test_file: str | None = None
    validation_file: str | None = None
    label_file: str | None = None
    test_label_file: str | None = None
    validation_label_file: str | None = None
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
    "conditions": [*CONDITIONS],
    **{
        title: [*keys, *(new for new, old in ALIASES.items() if old in keys)]
        for title, keys in TABLES.items()
    },
    "search": list(Search.model_fields),
    "scoring": list(Scoring.model_fields),
    "signoff": list(Signoff.model_fields),
}
_KEYS[""] = ["format_version", *_Top.model_fields, "cell", *_KEYS, "constraints"]


def built_in_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("experiments").glob("*.toml"))}


def load_experiment(name: PathLike) -> Experiment:
    """A built-in experiment or a file. Paths in a file are relative to its folder."""
    path = locate(name, "experiment", built_in_experiments())
    return parse_experiment(read_tables(path), path.resolve().parent, str(path))


def read_tables(path: Path) -> dict[str, Any]:
    """The content of an experiment file, which is named after the file unless it says otherwise."""
    content = read_limited(path, MAX_FILE_BYTES, "an experiment file")
    try:
        text = decode(content, None, str(path), fix="Save the experiment file as UTF-8")
        return {"name": path.stem, **parse_toml(text)}
    except (ValueError, RecursionError) as error:
        raise DseError(f"{path} is not an experiment in valid TOML: {error}.") from error


def parse_experiment(document: Mapping[str, Any], folder: Path, origin: str = "") -> Experiment:
    """The experiment that the tables of a file in `folder` describe. Messages begin with `origin`."""
    stated = document.get("format_version", FORMAT_VERSION)
    version = check_version(stated, FORMAT_VERSION, origin or "The experiment", "experiment")
    try:
        return _parsed(document, folder, version)
    except DseError as error:
        raise DseError(f"{origin}: {error}" if origin else str(error)) from error


def _parsed(document: Mapping[str, Any], folder: Path, version: int) -> Experiment:
    defaults = DEFAULTS[version]
    check_keys(document, "", _KEYS[""], _KEYS)
    for title in (*TABLES, "conditions"):
        check_keys(document.get(title, {}), title, _KEYS[title], _KEYS)
    top = _validated(_Top, {key: document[key] for key in _Top.model_fields if key in document}, "")
    search = _validated(Search, document.get("search", {}), "search")
    scoring = _validated(Scoring, document.get("scoring", {}), "scoring")
    if "signoff" in document and not search.finalists:
        raise DseError("[signoff] simulates the finalists, but search.finalists is 0.")
    cells = _cells(document.get("cell", defaults.cell), folder)
    given = given_settings(document, search.sampler)
    stated = {
        *document,
        *(f"{title}.{key}" for title in ("search", "scoring") for key in document.get(title, {})),
    }
    # Folds multiply the time of a trial, so a file with a space of its own has to ask for them.
    from_data = {"space", "trials", "search.finalists", "scoring.boxes", *["scoring.folds"] * (not given)}
    if search.balanced:
        given.setdefault("balanced", Choice((True,)))
    space = build_space(list(cells), given)
    if not defaults.follow_the_data:  # else the space is not complete yet
        check_effects(space, given)
    changes: dict[str, Any] = {} if "search.sampler" in stated else {"sampler": defaults.sampler}
    return Experiment(
        **top.model_dump(),
        data=_data(document.get("data"), folder, defaults.data_rules),
        space=space,
        cell_origins=cells,
        search=search.model_copy(update={**changes, "objectives": _objectives(search, scoring)}),
        scoring=scoring,
        constraints=_constraints(document.get("constraints", {}), scoring),
        signoff=_validated(Signoff, document["signoff"], "signoff") if "signoff" in document else None,
        version=version,
        conditions={key: _span(entry, key) for key, entry in document.get("conditions", {}).items()},
        given=given,
        left_open=frozenset(from_data - stated if defaults.follow_the_data else ()),
    )


def _validated(model: type[T], table: Any, title: str) -> T:
    check_keys(table, title, model.model_fields, _KEYS if title in _KEYS else {})
    return validated(model, table, title, _hint)


def _hint(key: str, value: Any) -> str:
    if key == "search.sampler":
        return suggest(str(value), get_args(Sampler))
    percent = key in ("scoring.yield_target", "scoring.yield_drop") and isinstance(value, int | float)
    return "It is a fraction: write 0.95 for 95 %." if percent and value >= 1 else ""


def _span(entry: Any, key: str) -> Span:
    if isinstance(entry, Mapping) and entry.keys() == {"min", "max"}:
        entry = [entry["min"], entry["max"]]
    if not isinstance(entry, int | float | list | tuple):
        raise DseError(f"conditions.{key} takes one number or [low, high], not {entry!r}.")
    return as_span(entry, f"conditions.{key}")


def _path(name: str, folder: Path, key: str, built_in: Iterable[str]) -> str:
    if name in built_in:
        return name
    path = folder / Path(name).expanduser()
    if "\0" in name or not path.exists():
        if not built_in:
            raise DseError(f"{key} '{name}' is no file ({path}).")
        hint = "" if Path(name).suffix else " " + suggest(name, built_in)
        raise DseError(
            f"{key} '{name}' is neither a file ({path}) nor a built-in name ({', '.join(built_in)}).{hint}"
        )
    return str(path.resolve())


def _data(table: Any, folder: Path, rules: int) -> DataSource:
    if table is None:
        raise DseError(f"data is missing: add [data] with the name of a file or of {', '.join(BUILT_IN)}.")
    entries = _validated(_Data, {"name": table} if isinstance(table, str) else table, "data").model_dump()
    entries["name"] = _path(entries["name"], folder, "data.name", BUILT_IN)
    for key in FILE_KEYS[1:]:
        entries[key] = entries[key] and _path(entries[key], folder, f"data.{key}", ())
    return DataSource(**entries, rules=rules)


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


def _objectives(search: Search, scoring: Scoring) -> list[str] | None:
    if search.objectives is None:
        return None
    names = [_metric(name, scoring, "search.objectives") for name in search.objectives]
    if len(set(names)) < len(names):
        raise DseError("search.objectives names a metric twice.")
    if not search.balanced:
        return names
    balanced = (metrics.BALANCED_PREFIX + name for name in names)
    return [own if own in scoring.scores else name for own, name in zip(balanced, names, strict=True)]


def _metric(written: str, scoring: Scoring, key: str, averaged: bool = False) -> str:
    name = metrics.ALIASES.get(written, written)
    known = [*scoring.scores, *metrics.COSTS]
    if averaged and scoring.repeats:
        known += [metrics.MEAN_PREFIX + score for score in scoring.scores]
    if name in known:
        return name
    if name in (metrics.YIELD, metrics.MISMATCH_YIELD):
        raise DseError(f"{key} names {name}, which needs scoring.yield_target or scoring.yield_drop.")
    if name.startswith(metrics.TEST_PREFIX):
        raise DseError(f"{key} names {name}, but a sweep never chooses by the test split.")
    raise DseError(f"{key} names the unknown metric '{name}'. {suggest(name, known)}")


def _constraints(table: Any, scoring: Scoring) -> tuple[Constraint, ...]:
    if not isinstance(table, Mapping):
        raise DseError("constraints must be a table, with entries such as area_um2 = { max = 5000 }.")
    constraints = []
    for written, entry in table.items():
        name, key = _metric(written, scoring, "constraints", averaged=True), f"constraints.{written}"
        limits = _validated(_Limits, entry, key)
        if limits.min is None and limits.max is None:
            raise DseError(f"{key} needs a min or a max.")
        if limits.min is not None and limits.max is not None and limits.min > limits.max:
            raise DseError(f"{key} is impossible: its min {limits.min:g} is above its max {limits.max:g}.")
        if name in metrics.COSTS and limits.max is not None and limits.max <= 0:
            raise DseError(f"{key}.max must be above 0.")
        if metrics.metric(name).is_share and max(limits.min or 0, limits.max or 0) > 1:
            raise DseError(f"{key} is a fraction, at most 1: write 0.95 for 95 %.")
        constraints.append(Constraint(name, limits.min, limits.max))
    return tuple(constraints)
