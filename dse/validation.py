"""Check a table of a user's TOML file against a pydantic model, and say in plain words what is wrong."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dse.errors import DseError, suggest

Model = TypeVar("Model", bound=BaseModel)


def validated(
    model: type[Model], table: Any, title: str = "", hint: Callable[[str, Any], str] | None = None
) -> Model:
    """`table` as a `model`, or a `DseError` that names the first wrong key, with `title` before it.

    `hint(key, value)` may add a sentence of advice about a wrong value.
    """
    if not isinstance(table, Mapping):
        keys = ", ".join(model.model_fields)
        raise DseError(f"{title or 'the file'} must be a table with the keys {keys}; not {table!r}.")
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A mistyped key also leaves the right one missing, and is the better thing to report.
        problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    path, known = _follow(model, problem["loc"])
    key = ".".join(filter(None, [title, *path]))
    if problem["type"] == "extra_forbidden":
        raise DseError(f"unknown key '{key}'. {suggest(path[-1], known)}".strip())
    if problem["type"] == "missing":
        raise DseError(f"{key} is missing.")
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "model_type":
        message = "Input should be a table"
    elif isinstance(problem["input"], Mapping) and problem["type"] == "value_error":
        raise DseError(f"{key}: {message}." if key else f"{message}.")
    advice = hint(key, problem["input"]) if hint else ""
    raise DseError(f"{key} is {problem['input']!r}, but {message[0].lower()}{message[1:]}. {advice}".strip())


def _follow(model: type[BaseModel], location: Sequence[int | str]) -> tuple[list[str], list[str]]:
    """The keys in `location`, without list indices and the names of types; and the last table's keys."""
    path: list[str] = []
    known: list[str] = []
    kind: Any = model
    for part in location:
        members = [kind, *get_args(kind)]
        mapping = next((each for each in members if getattr(each, "__origin__", None) is dict), None)
        table = next((each for each in members if hasattr(each, "model_fields")), None)
        if isinstance(part, int):
            continue
        if mapping is not None:
            kind = get_args(mapping)[1]
        elif table is not None:
            known = list(table.model_fields)
            kind = table.model_fields[part].annotation if part in known else None
        else:
            break
        path.append(part)
    return path, known
