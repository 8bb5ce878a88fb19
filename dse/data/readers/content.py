"""A file's bytes, unpacked, and the limits on what a file may hold."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dse.errors import DseError
from dse.files import check_size, read_limited, read_stream

MAX_BYTES = 2**30
MAX_VALUES = 250_000_000
MAX_COLUMNS = 100_000
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_KIND = "a data file"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def read_content(path: Path) -> bytes:
    """The content, after gzip, bzip2 or xz. A zip archive of a single data file gives that file."""
    if path.is_dir():
        raise DseError(f"{path} is a folder; name a file in it.")
    content = read_limited(path, MAX_BYTES, _KIND)
    try:
        return _unpack(content, path)
    except ARCHIVE_ERRORS as error:
        raise DseError(f"Cannot unpack {path}: it is damaged, cut short or encrypted ({error}).") from error


def check_bytes(size: int, subject: str) -> None:
    check_size(size, MAX_BYTES, subject, _KIND)


def check_values(rows: int, columns: int, origin: str) -> None:
    if columns > MAX_COLUMNS:
        raise DseError(f"{origin} has {columns:,} columns, more than the limit of {MAX_COLUMNS:,}.")
    if rows * columns > MAX_VALUES:
        raise DseError(f"{origin} holds more than the limit of {MAX_VALUES:,} values.")


def zip_members(content: bytes) -> list[str]:
    """The files in a zip archive, without those that macOS adds; none if `content` is something else."""
    if not content.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
    return [name for name in names if not name.endswith(("/", ".DS_Store")) and "__MACOSX/" not in name]


def _unpack(content: bytes, path: Path) -> bytes:
    subject = f"{path} expands to"
    for magic, opener in _OPENERS.items():
        if content.startswith(magic):
            with opener(io.BytesIO(content)) as stream:
                content = read_stream(stream, MAX_BYTES, subject, _KIND)
            break
    names = _checked_members(content, subject)
    if len(names) == 1 and not names[0].endswith(".npy"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(names[0]) as stream:
            content = read_stream(stream, MAX_BYTES, subject, _KIND)
        _checked_members(content, subject)
    return content


def _checked_members(content: bytes, subject: str) -> list[str]:
    if names := zip_members(content):
        # zipfile never yields more than a member's declared size, so the declared sizes can be trusted.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), subject)
    return names
