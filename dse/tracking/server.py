"""MLflow's UI on a store, served on loopback."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from dse.errors import DseError
from dse.progress import waiting
from dse.tracking.database import artifact_root, open_database

HOST = "127.0.0.1"
DEFAULT_PORT = 5000
START_TIMEOUT_S = 180


def free_port(port: int | None) -> int:
    """`port` itself, or without one the first that is free from MLflow's usual port up."""
    if port is not None and not 1 <= port <= 65535:
        raise DseError(f"A port is a number from 1 to 65535, not {port}.")
    for candidate in range(DEFAULT_PORT, DEFAULT_PORT + 100) if port is None else [port]:
        with suppress(OSError), socket.create_server((HOST, candidate)):
            return candidate
    raise DseError(f"Port {port or DEFAULT_PORT} is in use, or not open to you. Name another with --port.")


@contextmanager
def serving(store: Path, port: int) -> Iterator[subprocess.Popen[bytes]]:
    """The server's process, once it takes connections. It is ended on the way out."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    command += ["--backend-store-uri", open_database(store), "--default-artifact-root", artifact_root(store)]
    command += ["--no-serve-artifacts", "--workers", "1"]
    # Both serve language models; the job runner would start several more processes.
    unused = dict.fromkeys(("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "MLFLOW_ENABLE_AI_GATEWAY"), "false")
    environment = {**os.environ, **unused}
    environment.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)
        try:
            _await(server, port, log)
            yield server
        finally:
            _end(server)


@waiting("Starting the MLflow server")
def _await(server: subprocess.Popen[bytes], port: int, log: IO[bytes]) -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    while not _listening(port):
        if server.poll() is not None or time.monotonic() > deadline:
            log.seek(0)
            last_lines = log.read().decode(errors="replace").strip().splitlines()[-3:]
            raise DseError("\n  ".join(["The MLflow server did not start.", *last_lines]))
        time.sleep(0.2)


def _listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
        return True
    return False


def _end(server: subprocess.Popen[bytes]) -> None:
    family = []
    with suppress(psutil.Error):
        family = psutil.Process(server.pid).children(recursive=True)
    server.terminate()
    with suppress(subprocess.TimeoutExpired):
        server.wait(5)
    server.kill()
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    server.wait()
