"""The folder in which traced and compiled programs are kept, for other workers and later runs."""

import hashlib
import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

from dse import __version__
from dse.cache import checksum_file, checksum_of, is_intact
from dse.errors import DseError
from dse.files import write_atomic
from dse.resources import cache_dir

MOST_FILES = 400  # of about 1 MB each


@cache
def program_folder() -> Path | None:
    """One for each kind of CPU, as the machines of a cluster may share a home. None if it is not writable."""
    from llvmlite import binding

    try:
        machine = platform.machine(), binding.get_host_cpu_features().flatten(), os.environ.get("XLA_FLAGS")
        folder = cache_dir().absolute() / "programs" / _digest(repr(machine).encode())
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) and '"' not in str(folder) else None


def graph_file(key: str) -> Path | None:
    """Where the graph of this `key` is kept. Other code of this package has other files."""
    folder = program_folder()
    return folder and folder / f"graph-{_digest(f'{_CODE} {key}'.encode())}.pb"


def check_executables() -> None:
    """TensorFlow writes and reads these itself. A new one gets its checksum, and a damaged one goes."""
    folder = program_folder()
    for path in folder.glob("xla*.pb") if folder else ():
        with suppress(OSError, DseError):
            if not checksum_file(path).exists():
                write_atomic(checksum_file(path), checksum_of(path))
            elif not is_intact(path):
                _remove(path)


def tidy(keep: int = MOST_FILES) -> None:
    """Remove all but the newest files. Another process may be doing the same."""
    if folder := program_folder():
        with suppress(OSError):
            for path in sorted(folder.glob("*.pb"), key=os.path.getmtime, reverse=True)[keep:]:
                _remove(path)


def _remove(path: Path) -> None:
    checksum_file(path).unlink(missing_ok=True)
    path.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


# Read now: an upgrade during a long sweep must not file this process's graphs under the new code.
_CODE = (
    __version__,
    _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))),
)
