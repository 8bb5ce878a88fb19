"""The settings of an experiment file's search space, from what TOML gives."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from dse.errors import DseError, suggest
from dse.search.experiment.definition import MAX_TRIALS, Sampler
from dse.search.experiment.space import (
    ALIASES,
    MAX_DEPTH,
    TABLES,
    WORDS,
    Choice,
    Dimension,
    Range,
    base_of,
    build_space,
    point,
    table_of,
    training_settings,
)

_ALL_ACT: dict[str, Any] = {"convolutions": 1, "storage": "wired", "method": "mismatch-aware"}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def given_settings(document: Mapping[str, Any], sampler: Sampler) -> dict[str, Dimension]:
    """The settings that the file states, under their released names. Its keys have been checked."""
    given: dict[str, Dimension] = {}
    for title, defaults in TABLES.items():
        for written, entry in document.get(title, {}).items():
            key, name = ALIASES.get(written, written), f"{title}.{written}"
            if key in given:
                raise DseError(f"[{title}] gives {key} under both of its names.")
            given[key] = _dimension(entry, type(defaults[base_of(key)]), name, WORDS.get(key))
            _check_values(key, given[key], name)
            if sampler == "grid" and given[key].count > MAX_TRIALS:
                raise DseError(f"{name} has too many values for a grid: give it a step, or list its values.")
    return given


def check_keys(table: Any, title: str, known: Iterable[str], homes: Mapping[str, list[str]]) -> None:
    """`homes` has the keys of every table, for one that has strayed."""
    known = list(known)
    if not isinstance(table, Mapping):
        raise DseError(f"{title} must be a table with the keys {', '.join(known)}; not {table!r}.")
    for key in table:
        if key in known or (title in TABLES and table_of(key) == title):
            continue
        places = [f"in [{home}]" if home else "above the first table" for home in homes if key in homes[home]]
        hint = f"It belongs {' or '.join(places)}." if places else suggest(key, known)
        if key == "hidden":
            hint = "The hidden layers are set by depth and width, in [network]."
        raise DseError(f"unknown key '{f'{title}.{key}'.lstrip('.')}'. {hint}")


def _value(value: Any, kind: type, key: str, word: str | None = None) -> Any:
    if word is not None and value == word:
        return value
    if kind is float and type(value) is int and abs(value) < 2**63:
        return float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):  # type: ignore[arg-type]
        also = "" if word is None else f' or "{word}"'
        raise DseError(f"{key} must be {_KINDS[kind]}{also}, not {value!r}.")
    return value


def _dimension(entry: Any, kind: type, key: str, word: str | None) -> Dimension:
    if not isinstance(entry, Mapping):
        values = entry if isinstance(entry, list) else [entry]
        if not values:
            raise DseError(f"{key} lists no choice.")
        return Choice(tuple(dict.fromkeys(_value(value, kind, key, word) for value in values)))
    if kind not in (int, float):
        raise DseError(f"{key} is no number, so it takes a list of choices and not a range.")
    check_keys(entry, key, [each.name for each in fields(Range)], {})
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


def _check_values(key: str, dimension: Dimension, name: str) -> None:
    """Try each value with the defaults of all other settings, so that a refusal names the right key."""
    if key in ("depth", "convolutions") and not all(0 <= n <= MAX_DEPTH for n in dimension.extremes):
        raise DseError(f"{name} must be from 0 to {MAX_DEPTH}.")
    space = build_space(["any"], {key: Choice((value,)) for key, value in _ALL_ACT.items()})
    defaults = point(space, lambda _, each: each.extremes[0])
    base = base_of(key)
    for value in dimension.extremes if key not in ("depth", "convolutions") else ():
        try:
            training_settings(defaults | {base: value, f"{base}_1": value})
        except DseError as error:
            raise DseError(f"{name}: {error}") from error
