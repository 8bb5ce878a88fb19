"""Runs a script in the KLayout program. The Python module of that name cannot run the kit's decks."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from dse.errors import InstallationError, printable

VARIABLE = "DSE_KLAYOUT"
LEAST_VERSION = (0, 30)
TIMEOUT_SECONDS = 6 * 3600
HOW = f"Install KLayout 0.30 or newer (klayout.de), and put it on the PATH or name it in {VARIABLE}."


class Crashed(Exception):
    """A script did not end well, so it says nothing of the layout."""


def locate_klayout() -> tuple[str, str]:
    """The program, and its version."""
    named = os.environ.get(VARIABLE)
    if (program := shutil.which(named or "klayout")) is None:
        missing = f"{VARIABLE} names {named}, which is no program" if named else "KLayout is not installed"
        raise InstallationError(f"{missing}. {HOW}")
    try:
        said = _output([program, "-b", "-v"], None, 60)
    except Crashed as error:
        raise InstallationError(f"{program} does not start: {error} {HOW}") from error
    found = re.search(r"KLayout ((\d+)\.(\d+)\S*)", said)
    if found is None or (int(found[2]), int(found[3])) < LEAST_VERSION:
        raise InstallationError(f"{program} is {found[0] if found else 'not KLayout'}. {HOW}")
    return program, found[1]


def run_script(program: str, script: Path, variables: Mapping[str, object], result: Path) -> None:
    """It runs in the folder of `result`, which it must write."""
    defined = [word for name, value in variables.items() for word in ("-rd", f"{name}={value}")]
    _output([program, "-b", "-r", str(script), *defined], result.parent, TIMEOUT_SECONDS)
    if not result.is_file():
        raise Crashed(f"{script.name} wrote no result.")


def _output(command: list[str], folder: Path | None, seconds: float) -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=seconds,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Crashed(f"{error}.") from error
    errors = [line for line in done.stdout.splitlines() if line.startswith("ERROR")]
    if done.returncode or errors:
        said = (errors or done.stdout.strip().splitlines()[-1:] or ["it gave no reason"])[0]
        raise Crashed(f"KLayout ended with status {done.returncode}: {printable(said)[:300].rstrip('.')}.")
    return done.stdout
