"""Finds ngspice, and runs it on a deck."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from dse.cluster import Flag
from dse.errors import DseError, InstallationError
from dse.spice.simulators.process import Raw, read_raw, run_simulator, scratch_folder

OLDEST, OLDEST_FOR_PSP, OLDEST_WITH_KLU = 39, 44, 42
_LIBRARY = "model.osdi"
# Where all else fails, ngspice would pass the end of a short transient off as an operating point.
_START_UP = ["set num_threads=1", "set ng_nomodcheck", "set filetype=binary", "optran 1 1 1 0 0 0"]
# It exits with 0 after most of these, and may go on with a circuit that is not the one it was given.
_REFUSED = re.compile(
    r"(?im)^.*(?:unrecognized parameter|unknown (?:parameter|model|device|subckt)|error on line"
    r"|could not find a valid model|unable to find definition|error opening osdi|couldn't be loaded"
    r"|fatal error|is not supported).*(?:\n.+){0,2}"
)


def version(with_psp: bool = False) -> str:
    release, needed = release_number(), OLDEST_FOR_PSP if with_psp else OLDEST
    if release < needed:
        raise InstallationError(
            f"{_program()} is ngspice {release}, which is too old. This kit needs ngspice {needed} or newer."
        )
    return f"ngspice {release}"


def release_number() -> int:
    return _release_of(_program())


def run_deck(
    lines: Sequence[str],
    results: Sequence[str],
    patience_seconds: float,
    stop: Flag | None = None,
    library: Path | None = None,
) -> list[Raw | None]:
    """The raw files `results`, with None for each that is missing. A dot analysis writes the first of them.

    An analysis that fails leaves its file out or short, and is no error here. A refused deck is.
    `library` is a compiled transistor model.
    """
    with scratch_folder() as folder:
        start_up = list(_START_UP)
        if library is not None:
            shutil.copyfile(library, folder / _LIBRARY)
            start_up.append(f"osdi ./{_LIBRARY}")
        (folder / "spinit").write_text("\n".join(["* dse", *start_up, ""]), encoding="utf-8")
        (folder / "deck.cir").write_text("\n".join(["dse", *lines, ".end", ""]), encoding="utf-8")
        # An init file can run commands, so ours is the only one: -n turns the user's off.
        environment = {name: text for name, text in os.environ.items() if "SPICE_" not in name}
        output = [] if ".control" in lines else ["-r", results[0]]
        command = [_program(), "-n", "-b", *output, "deck.cir"]
        code = run_simulator(command, environment | {"SPICE_SCRIPTS": "."}, folder, patience_seconds, stop)
        if refusal := _REFUSED.search((folder / "log").read_text(errors="replace")):
            said = " ".join(line.strip()[:150] for line in refusal[0].splitlines())
            raise DseError(f"ngspice refuses the circuit or the kit's models: {said}")
        return [None if code is None or code < 0 else read_raw(folder / name) for name in results]


def _program() -> str:
    if (found := shutil.which("ngspice")) is None:
        raise InstallationError("The simulator ngspice is not on PATH. Install it (docs/kits.md).")
    return os.path.abspath(found)


@cache
def _release_of(program: str) -> int:
    try:
        said = subprocess.run(
            [program, "-n", "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InstallationError(f"{program} does not start ({error}). Reinstall it.") from None
    if (found := re.search(rb"ngspice(?:-| revision )(\d+)", said)) is None:
        raise InstallationError(f"{program} does not say which release of ngspice it is. Reinstall it.")
    return int(found[1])
