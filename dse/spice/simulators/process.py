"""Runs a simulator as a child process that is always stopped, and reads its raw files."""

import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.cluster import Flag
from dse.errors import InstallationError

_POLL_SECONDS = 0.05


class Stopped(Exception):
    """The caller asked for the run to end."""


@dataclass(frozen=True, eq=False)
class Raw:
    columns: dict[str, int]
    values: NDArray[Any]  # (point, vector); complex after a small-signal analysis

    def of(self, vectors: Sequence[str]) -> NDArray[Any]:
        return self.values[:, [self.columns[vector] for vector in vectors]]


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dse-") as scratch:
        yield Path(scratch)


def run_simulator(
    command: Sequence[str],
    environment: Mapping[str, str],
    folder: Path,
    patience_seconds: float,
    stop: Flag | None = None,
    on_change: Callable[[], None] | None = None,
) -> int | None:
    """Its exit code, or None if it went `patience_seconds` without a new file. It writes to `folder`/log.

    `on_change` is called as files appear.
    """
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with (folder / "log").open("wb") as log:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**environment, **threads},
            )
        except OSError as error:
            raise InstallationError(f"The simulator does not start ({error}). Reinstall it.") from None
        try:
            if not _wait(process, folder, patience_seconds, stop, on_change):
                return None
        finally:
            process.kill()
            process.wait()
    if process.returncode == -signal.SIGINT:  # Ctrl-C reaches the whole process group
        raise KeyboardInterrupt
    return process.returncode


def _wait(
    process: subprocess.Popen[bytes],
    folder: Path,
    patience_seconds: float,
    stop: Flag | None,
    on_change: Callable[[], None] | None,
) -> bool:
    changed, waited = 0, 0.0
    while process.poll() is None:
        if stop is not None and stop.is_set():
            raise Stopped
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        # Counted in polls, so that a laptop's sleep is not taken for a hang.
        now = folder.stat().st_mtime_ns
        if now != changed and on_change is not None:
            on_change()
        changed, waited = now, waited + _POLL_SECONDS if now == changed else 0.0
        if waited > patience_seconds:
            return False
    return True


def read_raw(path: Path) -> Raw | None:
    """A binary raw file, or None if it is missing or incomplete."""
    try:
        header, _, body = path.read_bytes().partition(b"Binary:\n")
    except FileNotFoundError:
        return None
    lines = header.decode().splitlines()
    names = [line.split()[1] for line in lines if line.startswith("\t")]
    is_complex = any(line.startswith("Flags:") and "complex" in line for line in lines)
    number = np.dtype(complex if is_complex else float)
    if not names or not body or len(body) % (number.itemsize * len(names)):
        return None
    values = np.frombuffer(body, number).reshape(-1, len(names))
    return Raw({name: index for index, name in enumerate(names)}, values)
