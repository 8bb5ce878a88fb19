"""Where a cell's circuit is, and the record of how a model of it was made."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dse import __version__
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.texts import SETTINGS_FILE
from dse.errors import DseError
from dse.files import PathLike
from dse.resources import bundled, locate
from dse.spice.simulators import simulator_of


def built_in_circuits() -> dict[str, Path]:
    return {path.parent.name: path.parent for path in bundled("circuits").glob(f"*/{SETTINGS_FILE}")}


def circuit_folder(cell: PathLike) -> Path:
    folder = locate(cell, "cell", built_in_circuits())
    folder = folder.parent if folder.name == SETTINGS_FILE else folder
    if not (folder / SETTINGS_FILE).is_file():
        raise DseError(
            f"{folder} is not a folder with a {SETTINGS_FILE}, which names the netlist and biases."
        )
    return folder


def provenance_of(folder: Path, simulator: Rig, options: str) -> dict[str, Any]:
    """`options` are those of the command that makes the same model."""
    own = {} if folder in built_in_circuits().values() else {"folder": str(folder.resolve())}
    return {
        "command": f"dse cell characterize {folder.resolve().name} {options}",
        "circuit_sha256": simulator.circuit.digest(),
        "kit": simulator.kit.title,
        "kit_sha256": simulator.kit.sha256,
        "process_parameters": len(simulator.kit.parameters),
        "simulator": simulator_of(simulator.kit).version(),
        "dse": __version__,
        "costs": "calibrated",  # on drawn layouts, if its kit has any
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **own,
    }
