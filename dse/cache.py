"""Entries of the cache, each with a checksum. One that fails it counts as absent, and is made again.

Bytes that only `dse` reads carry the checksum at their end. A file or folder that another program reads
has it in a file beside it.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import locket

from dse.errors import DseError, InstallationError
from dse.files import digest_of, write_atomic
from dse.progress import waiting
from dse.resources import cache_dir

_CHECKSUM_BYTES = 32
PATIENCE_S = 300


def sealed(content: bytes) -> bytes:
    return content + hashlib.sha256(content).digest()


def unsealed(stored: bytes) -> bytes | None:
    content = stored[:-_CHECKSUM_BYTES]
    return content if hashlib.sha256(content).digest() == stored[-_CHECKSUM_BYTES:] else None


def load(path: Path) -> bytes | None:
    """What `store` wrote; None if it is missing or damaged."""
    try:
        return unsealed(path.read_bytes())
    except OSError:
        return None


def store(path: Path, content: bytes) -> None:
    """It only saves time, so a full disk is no error. What was there is then gone, as it is out of date."""
    try:
        write_atomic(path, sealed(content))
    except DseError:
        with suppress(OSError):
            path.unlink()


def kept(path: Path, build: Callable[[Path], None], checksum: str | None = None) -> Path:
    """The file or folder `path`, intact. If it is not, `build` makes it at the path that it is given.

    `checksum` is its `checksum_of`, where that is known beforehand.
    """
    if is_intact(path, checksum):
        return path
    with waiting(f"Fetching or compiling {path.name}, once for this machine"), alone(path.name):
        if is_intact(path, checksum):  # another process was quicker
            return path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as scratch:
                build(built := Path(scratch) / path.name)
                made = checksum_of(built)
                if checksum not in (None, made):
                    raise InstallationError(f"{path.name} was made with the SHA-256 {made}, not {checksum}.")
                if path.is_dir() or (built.is_dir() and path.exists()):
                    path.rename(Path(scratch) / ".damaged")
                built.replace(path)
            if checksum is None:
                checksum_file(path).write_text(made)
        except OSError as error:
            raise unusable(path, error) from error
    return path


def is_intact(path: Path, checksum: str | None = None) -> bool:
    try:
        return checksum_of(path) == (checksum or checksum_file(path).read_text("latin-1"))
    except OSError:
        return False


def checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def checksum_of(path: Path) -> str:
    """Of a file's content, or of the names and contents of all files in a folder."""
    if path.is_dir():
        files = (each for each in path.rglob("*") if each.is_file())
        return digest_of({each.relative_to(path).as_posix(): checksum_of(each) for each in files})
    state = path.stat()
    return _file_checksum(path, state.st_ino, state.st_size, state.st_ctime_ns, state.st_mtime_ns)


@lru_cache(maxsize=8192)
def _file_checksum(path: Path, *state: int) -> str:
    """A process reads a file again only once its `state` has changed."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def unusable(path: Path, error: object) -> InstallationError:
    cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    return InstallationError(
        f"Cannot use the cache at {path}: {cause}. Make room there, or set DSE_CACHE to another folder."
    )


@contextmanager
def alone(job: str, patience_s: float = PATIENCE_S) -> Iterator[bool]:
    """Keep other processes and threads from this job. False if one is still at it after `patience_s`."""
    with ExitStack() as held:
        is_alone = True
        try:
            cache_dir().mkdir(parents=True, exist_ok=True)
            held.enter_context(locket.lock_file(os.fspath(cache_dir() / f"{job}.lock"), timeout=patience_s))
        except OSError:  # without a folder to write to, each works for itself
            pass
        except locket.LockError:
            is_alone = False
        yield is_alone
