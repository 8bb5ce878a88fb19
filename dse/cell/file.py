"""The stored form of a `CellModel` (docs/formats.md)."""

import math
import os
from pathlib import Path
from typing import Any

from dse.cell.circuit.texts import SETTINGS_FILE, matches_folder
from dse.cell.model import CellModel, Mismatch, Parameter, Size, Stage, StageCost
from dse.cell.periphery import Periphery
from dse.cell.skew import RELEASED_SHORTFALL, skewed
from dse.cell.stage import Effect
from dse.errors import DseError, warn
from dse.files import PathLike, decoding, digest_of, format_document, read_document, write_atomic
from dse.resources import bundled, locate

FORMAT_VERSION = 3
MODEL_FILE = "model.json"
# Format version 1 stated no fan-out and no temperature. Its characterization had these.
_FAN_OUT_1, _TEMPERATURE_1_C = 16, 27.0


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
    """The model that `name` means: a built-in name, a model's file, or a cell's folder."""
    path = locate_cell(name)
    document = read_document(path, "cell", FORMAT_VERSION)
    with decoding(path):
        version = document["format_version"]
        model = _decode(_upgraded(document) if version == 1 else document)
        sealed = version == 1 or document["checksum"] == _sealed(model)["checksum"]
        if model.sha256 != document["sha256"] or not sealed:
            raise DseError("its numbers do not match its checksum")
        if version < 3 and model.has_mismatch:
            model = _corrected(model)
    _check_current(model, path, strict=path.parent == Path(name))
    return model


def _check_current(model: CellModel, path: Path, strict: bool) -> None:
    """Compare a model with the folder that it was characterized from, if that is still there."""
    beside = path.name.startswith("model") and os.path.isfile(path.with_name(SETTINGS_FILE))
    folder = path.parent if beside else Path(str(model.provenance.get("folder", path)))
    if model.source is None or not os.path.isfile(folder / SETTINGS_FILE):
        return
    if not matches_folder(model.source, folder, model.sizes):
        message = (
            f"The cell model {path} is older than its netlist or settings in {folder}, and describes the "
            f"earlier circuit. Renew it with: dse cell characterize {folder} -o {path} --force"
        )
        # A folder's name means the circuit in it. A model's file may be wanted as it is, as in a store.
        if strict:
            raise DseError(message)
        warn(message)


def save_cell(model: CellModel, path: PathLike) -> None:
    """Write `model` to the file `path`, atomically."""
    write_atomic(path, cell_text(model))


def cell_text(model: CellModel) -> str:
    body = {
        "name": model.name,
        "form": model.form,
        "provenance": model.provenance,
        "quality": model.quality,
        "sensitivity": model.sensitivity,
        **_sealed(model),
        **model.behaviour(),
        "source": model.source,
    }
    return format_document("cell", FORMAT_VERSION, body)


def _sealed(model: CellModel) -> dict[str, Any]:
    """What results depend on though the model's hash does not, under a checksum of its own."""
    fan_outs: dict[str, dict[str, int | None]] = {}
    for size, name, stage in model.all_stages():
        fan_outs.setdefault(size or "", {})[name] = stage.fan_out
    beside = {
        "sha256": model.sha256,
        "narrowed_from": model.narrowed_from,
        "temperature_c": model.temperature_c,
        "covers_builds": model.covers_builds,
        "fan_outs": fan_outs,
        "dynamics": model.dynamics,
        **({"corrected": True} if model.corrected else {}),
    }
    return beside | {"checksum": digest_of([beside, model.narrowed_from and model.behaviour()])}


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """A document of format version 1, as version 2 has it."""
    simulated = document.get("source") is not None
    fan_outs = dict.fromkeys(document["stages"], _FAN_OUT_1 if simulated else None)
    return document | {
        "narrowed_from": None,
        "temperature_c": _TEMPERATURE_1_C if simulated else None,
        "covers_builds": False,
        "fan_outs": {"": fan_outs},
        "dynamics": {},
    }


def _corrected(model: CellModel) -> CellModel:
    """Until format version 2, mismatch was Gaussian and its σ could be low. The model keeps its hash."""
    return model.with_stages(
        lambda stage: skewed(stage, model.valid_sigma, RELEASED_SHORTFALL),
        narrowed_from=model.sha256,
        corrected=True,
    )


def warn_if_corrected(model: CellModel) -> None:
    if not model.corrected:
        return
    remedy = "Fit it again with `dse cell fit`"
    if model.source is not None:
        remedy = f"Measure it again with `dse cell characterize {model.provenance.get('folder', model.name)}`"
    remedy += ", and name the result with --cell."
    if bundled("circuits").joinpath(model.name, "released", f"{model.sha256[:12]}.json").is_file():
        remedy = f"Use today's with --cell {model.name}, or move a design to it for good: "
        remedy += f"dse fine-tune DESIGN --cell {model.name} --steps 0 -o NEW.json"
    warn(
        f"The cell model '{model.name}' is from an earlier release, whose mismatch was too narrow and had no "
        f"skew. It is corrected by rule, with {RELEASED_SHORTFALL} times the σ, so it proves less. {remedy}"
    )


def _decode(document: dict[str, Any]) -> CellModel:
    def stages(entries: dict[str, Any], size: str | None) -> dict[str, Any]:
        fan_outs = document["fan_outs"][size or ""]
        names = ["input", "hidden", *entries.keys() & {"bias", "digital"}]
        return {name: _decode_stage(entries[name], fan_outs[name]) for name in names}

    default, source = document.get("default_size"), document.get("source")
    own = stages(document["stages"], default)
    return CellModel(
        name=document["name"],
        form=str(document["form"]),
        parameters=tuple(Parameter(**entry) for entry in document["parameters"]),
        exponents=document["exponents"],
        **own,
        valid_sigma=document["valid_sigma"],
        supply_v=document["supply_v"],
        sensitivity={key: float(share) for key, share in document["sensitivity"].items()},
        quality=dict(document["quality"]),
        provenance=dict(document["provenance"]),
        source=source and {key: str(source[key]) for key in ("settings", "netlist", *source)},
        temperature_c=document["temperature_c"],
        sizes={
            name: Size(dict(size["values"]), **(own if name == default else stages(size["stages"], name)))
            for name, size in document.get("sizes", {}).items()
        },
        default_size=default,
        covers_builds=document["covers_builds"],
        dynamics=dict(document["dynamics"]),
        narrowed_from=document["narrowed_from"],
        tolerances=dict(document.get("tolerances", {})),
        corrected=document.get("corrected", False) is True,
        periphery={size: Periphery(**entry) for size, entry in document.get("periphery", {}).items()} or None,
    )


def _decode_stage(entry: dict[str, Any], fan_out: int | None) -> Stage:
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
        fan_out=fan_out,
        effects={name: Effect(**tables) for name, tables in entry.get("effects", {}).items()},
        wired_load=entry.get("wired_load"),
    )
