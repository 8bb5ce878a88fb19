"""Runs a program that fetches or compiles."""

import subprocess

_TIMEOUT_SECONDS = 300


def complaint_of(command: list[str]) -> str:
    """Run it, and give the last line that it wrote to standard error."""
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=_TIMEOUT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"{error}."
    return (result.stderr.strip().splitlines() or ["it gave no reason"])[-1].rstrip(".") + "."
