"""The stored form of a `CellModel` (docs/formats.md)."""

import math
import os
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dse.cell.model import CellModel, Mismatch, Parameter, Stage, StageCost
from dse.errors import DseError, warn
from dse.files import PathLike, decoding, digest_of, format_document, read_document, write_atomic
from dse.resources import bundled, locate

FORMAT_VERSION = 1
MODEL_FILE = "model.json"
SETTINGS_FILE = "cell.toml"


def built_in_cells() -> dict[str, Path]:
    """`circuits/compact/model.json` is `compact`, and `model-paper.json` beside it is `compact-paper`."""
    paths = sorted(bundled("circuits").glob("*/model*.json"))
    return {path.parent.name + path.stem.removeprefix("model"): path for path in paths}


def locate_cell(name: PathLike) -> Path:
    """The model file that a built-in name, a model's path or a cell's folder means."""
    path = locate(name, "cell", built_in_cells())
    if not path.is_dir():
        return path
    if not (path / MODEL_FILE).is_file():
        raise DseError(
            f"The cell folder {path} has no fitted model. "
            f"Make one with: dse cell characterize {path} -o {path / MODEL_FILE}"
        )
    return path / MODEL_FILE


def load_cell(name: PathLike) -> CellModel:
    path = locate_cell(name)
    document = read_document(path, "cell", FORMAT_VERSION)
    with decoding(path):
        stages = {key: _decode_stage(stage) for key, stage in document["stages"].items()}
        source = document.get("source")
        model = CellModel(
            name=document["name"],
            form=str(document["form"]),
            parameters=tuple(Parameter(**entry) for entry in document["parameters"]),
            exponents=document["exponents"],
            input=stages["input"],
            hidden=stages["hidden"],
            bias=stages.get("bias"),
            valid_sigma=document["valid_sigma"],
            supply_v=document["supply_v"],
            sensitivity={key: float(share) for key, share in document["sensitivity"].items()},
            quality=dict(document["quality"]),
            provenance=dict(document["provenance"]),
            source=source and {key: str(source[key]) for key in ("settings", "netlist")},
        )
        if model.sha256 != document["sha256"]:
            raise DseError("its numbers do not match its checksum")
    _check_current(model, path, strict=path.parent == Path(name))
    return model


def _check_current(model: CellModel, path: Path, strict: bool) -> None:
    """Compare a model with the folder that it was characterized from, if that is still there."""
    beside = path.name.startswith("model") and os.path.isfile(path.with_name(SETTINGS_FILE))
    folder = path.parent if beside else Path(str(model.provenance.get("folder", path)))
    if model.source is None or not os.path.isfile(folder / SETTINGS_FILE):
        return
    from dse.cell.circuit import matches_folder

    if not matches_folder(model.source, folder):
        message = (
            f"The cell model {path} is older than its netlist or settings in {folder}, and describes the "
            f"earlier circuit. Renew it with: dse cell characterize {folder} -o {path} --force"
        )
        # A folder's name means the circuit in it. A model's file may be wanted as it is, as in a store.
        if strict:
            raise DseError(message)
        warn(message)


def save_cell(model: CellModel, path: PathLike) -> None:
    write_atomic(path, cell_text(model))


def cell_text(model: CellModel) -> str:
    body = {
        "name": model.name,
        "form": model.form,
        "sha256": model.sha256,
        "provenance": model.provenance,
        "quality": model.quality,
        "sensitivity": model.sensitivity,
        **_behaviour(model),
        "source": model.source,
    }
    return format_document("cell", FORMAT_VERSION, body)


def behaviour_digest(model: CellModel) -> str:
    return digest_of(_behaviour(model))


def _behaviour(model: CellModel) -> dict[str, Any]:
    return {
        "valid_sigma": float(model.valid_sigma),
        "supply_v": model.supply_v,
        "parameters": [asdict(parameter) for parameter in model.parameters],
        "exponents": model.exponents.tolist(),
        "stages": {name: _encode(stage) for name, stage in model.stages.items()},
    }


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple):  # a range; JSON has no infinity
        return [None if math.isinf(end) else end for end in value]
    return value


def _decode_stage(entry: dict[str, Any]) -> Stage:
    low, high = entry["range_na"]
    return Stage(
        knots_na=entry["knots_na"],
        directions=entry["directions"],
        coefficients=entry["coefficients"],
        shared=entry["shared"],
        remainder=entry["remainder"],
        range_na=(-math.inf if low is None else low, high),
        mismatch=entry["mismatch"] and Mismatch(**entry["mismatch"]),
        cost=entry["cost"] and StageCost(**entry["cost"]),
    )
