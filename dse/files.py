"""Reads with a limit, atomic writes, and the versioned JSON envelope that stored files share."""

import hashlib
import json
import os
import re
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import IO, Any, TypeVar

from dse.errors import DseError, suggest

PathLike = str | os.PathLike[str]
T = TypeVar("T")
MAX_DOCUMENT_BYTES = 256 * 2**20
MAX_KEY_PARTS = 32
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{MAX_KEY_PARTS}}}")
# What Python raises when a document holds another kind of value than its reader takes.
_WRONG_KIND = (TypeError, ValueError, AttributeError, IndexError, OverflowError)


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, whose time and memory grow with the square of a dotted key's length."""
    if match := _LONG_KEY.search(text):
        line = text.count("\n", 0, match.start()) + 1
        raise ValueError(f"A key has more than {MAX_KEY_PARTS} dotted parts (at line {line})")
    return tomllib.loads(text)


def check_output(path: PathLike, force: bool) -> None:
    """Refuse an output file before the work that fills it starts."""
    if Path(path).is_dir():
        raise DseError(f"{path} is a folder; name a file to write.")
    if Path(path).exists() and not force:
        raise DseError(f"{path} already exists; choose another name, or pass --force to replace it.")


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Write a file so that a reader, or a crash, sees all of it or none."""
    path = Path(path)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_through(partial, content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    except OSError as error:
        raise DseError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_through(path: Path, content: bytes) -> None:
    """A new file, which is on the disk when this returns. Only then does a full disk always show."""
    with path.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def digest_of(value: Any) -> str:
    """SHA-256 of a JSON value, whatever its key order and spacing."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def format_document(kind: str, version: int, body: Mapping[str, Any]) -> str:
    """JSON text in the envelope, with a line per key and each array of numbers on one line."""
    return _layout({"format": f"dse-{kind}", "format_version": version, **body}, "") + "\n"


def _layout(value: Any, indent: str) -> str:
    inner = indent + " "
    if isinstance(value, Mapping) and value:
        rows = (f"{inner}{json.dumps(str(key))}: {_layout(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def read_limited(path: PathLike, limit_bytes: int, kind: str) -> bytes:
    """A file's bytes, if there are at most `limit_bytes`. `kind` is such as "an experiment file"."""
    try:
        with Path(path).open("rb") as stream:
            check_size(os.fstat(stream.fileno()).st_size, limit_bytes, f"{path} is", kind)
            return read_stream(stream, limit_bytes, f"{path} is", kind)
    except OSError as error:
        raise DseError(f"Cannot read {path}: {error.strerror or error}.") from error


def read_stream(stream: IO[bytes], limit_bytes: int, subject: str, kind: str) -> bytes:
    """As `read_limited`, for what does not know its size: a pipe, or a file that is being unpacked."""
    blocks, size = [], 0
    while block := stream.read(min(limit_bytes + 1, 2**24)):
        size += len(block)
        check_size(size, limit_bytes, subject, kind)
        blocks.append(block)
    return b"".join(blocks)


def check_size(size: int, limit_bytes: int, subject: str, kind: str) -> None:
    """`subject` begins the message, as in "data.gz expands to"."""
    if size > limit_bytes:
        raise DseError(f"{subject} more than the limit of {limit_bytes >> 20:,} MB for {kind}.")


def check_version(stored: Any, newest: int, origin: PathLike, kind: str) -> int:
    """The `format_version` that a file states, if this release reads it."""
    if type(stored) is not int or stored < 1:
        raise DseError(f"The format_version of {origin} must be a whole number from 1 up, not {stored!r}.")
    if stored > newest:
        raise DseError(
            f"{origin} has {kind} format version {stored}, newer than the version {newest} "
            "that this release reads. Upgrade dse."
        )
    return stored


def read_document(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of a stored file of this `kind`, in a format no newer than `version`."""
    return parse_document(read_limited(path, MAX_DOCUMENT_BYTES, f"a {kind} file"), kind, version, str(path))


def parse_document(content: str | bytes, kind: str, version: int, origin: str) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DseError(f"{origin} is damaged, or is no {kind} file: not valid JSON ({error}).") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"dse-{kind}":
        other = f": it is a {found[4:]} file" if isinstance(found, str) and found.startswith("dse-") else ""
        raise DseError(f"{origin} is not a dse {kind} file{other}.")
    check_version(document.get("format_version"), version, origin, kind)
    return document


@contextmanager
def decoding(origin: PathLike) -> Iterator[None]:
    """Report whatever goes wrong while a document becomes objects as damage to that file."""
    try:
        yield
    except KeyError as error:
        raise DseError(f"{origin} is damaged: the entry {error} is missing.") from error
    except DseError as error:
        raise DseError(f"{origin} is damaged: {_as_clause(error)}") from error
    except _WRONG_KIND as error:
        raise DseError(f"{origin} is damaged: an entry has the wrong type or size.") from error


def entry_of(value: Any, kind: type[T], place: str) -> T:
    """`value`, if it is the JSON `list` or `dict` that belongs in this place of a document."""
    if not isinstance(value, kind):
        text = json.dumps(value)
        wanted = "a list" if kind is list else "an object with keys"
        raise DseError(f"{place} must be {wanted}, not {text if len(text) <= 30 else text[:29] + '…'}")
    return value


def record_of(kind: type[T], value: Any, place: str) -> T:
    """The dataclass `kind`, from the JSON object that has a key for each of its fields."""
    entries = entry_of(value, dict, place)
    known = {each.name: each for each in fields(kind) if each.init}  # type: ignore[arg-type]
    for key in entries:
        if key not in known:
            hint = suggest(key, known.keys() - entries.keys(), cutoff=0.6)
            raise DseError(f"{place} has the unknown key '{key}'. {hint}".strip())
    for key, each in known.items():
        if key not in entries and each.default is MISSING and each.default_factory is MISSING:
            raise DseError(f"{place} lacks the key '{key}'")
    try:
        return kind(**entries)
    except DseError as error:
        raise DseError(f"in {place}, {error}") from error
    except _WRONG_KIND as error:
        raise DseError(f"in {place}, an entry has the wrong type or size") from error


def _as_clause(error: DseError) -> str:
    return str(error) if str(error).endswith((".", "?")) else f"{error}."
