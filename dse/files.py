"""Atomic writes, and the versioned JSON envelope that stored files share."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dse.errors import DseError

PathLike = str | os.PathLike[str]
MAX_DOCUMENT_BYTES = 256 * 2**20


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
        with partial.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise DseError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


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


def read_document(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of a stored file of this `kind`, in a format no newer than `version`."""
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise DseError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(content) > MAX_DOCUMENT_BYTES:
        raise DseError(f"{path} is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MB for a {kind} file.")
    return parse_document(content, kind, version, str(path))


def parse_document(content: str | bytes, kind: str, version: int, origin: str) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DseError(f"{origin} is damaged, or is no {kind} file: not valid JSON ({error}).") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"dse-{kind}":
        other = f": it is a {found[4:]} file" if isinstance(found, str) and found.startswith("dse-") else ""
        raise DseError(f"{origin} is not a dse {kind} file{other}.")
    stored = document.get("format_version")
    if type(stored) is not int or stored < 1:
        raise DseError(f"{origin} is damaged: its format_version is {stored!r}.")
    if stored > version:
        raise DseError(
            f"{origin} has {kind} format version {stored}, newer than the version {version} "
            "that this release reads. Upgrade dse."
        )
    return document


@contextmanager
def decoding(origin: PathLike) -> Iterator[None]:
    """Report whatever goes wrong while a document becomes objects as damage to that file."""
    try:
        yield
    except KeyError as error:
        raise DseError(f"{origin} is damaged: the entry {error} is missing.") from error
    except (DseError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise DseError(f"{origin} is damaged: {str(error).rstrip('.')}.") from error
