"""What a designer wants to know of a cell model, as plain values and as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from dse.api.inputs import CellLike
from dse.arrays import Floats
from dse.cell import CellModel, Stage, load_cell
from dse.cell.dynamics import summary
from dse.cell.model import CODES_PER_UNIT, MAX_WEIGHT_CODE, monomials
from dse.cell.stage import OFFSET, PROBES, SWITCHES
from dse.errors import DseError
from dse.files import PathLike, check_output, write_atomic

PICTURE_FORMS = ("png", "svg", "pdf")


def describe_cell(cell: CellLike) -> dict[str, Any]:
    """Sensitivity, fit quality, valid range and provenance: the document of `dse cell show --json`.

    Args:
        cell: A model, its file, its folder or a built-in name.
    """
    model = cell if isinstance(cell, CellModel) else load_cell(cell)
    return {
        "name": model.name,
        "form": model.form,
        "sha256": model.sha256,
        "parameters": model.behaviour()["parameters"],
        "sensitivity": dict(model.sensitivity),
        "valid_sigma": model.valid_sigma,
        "shared_symbols": model.shared_symbols,
        "mismatch": model.has_mismatch,
        **model.ranges,
        "tolerances": dict(model.tolerances),
        "covers_builds": model.covers_builds,
        "covers_switches": model.covers_switches,
        "stages": _stages(model, None),
        "default_size": model.default_size,
        "sizes": {
            name: {"values": dict(size.values), "stages": _stages(model, name)}
            for name, size in model.sizes.items()
        },
        "timing": summary(model),
        "quality": dict(model.quality),
        "provenance": dict(model.provenance),
    }


def plot_cell(cell: CellLike, output: PathLike, *, force: bool = False) -> Path:
    """Draw the sensitivity, the transfer curves and the fit into a file.

    Args:
        cell: A model, its file, its folder or a built-in name.
        output: A name that ends in .png, .svg or .pdf.
        force: Whether to replace a file that is there.
    """
    from dse.report.cell_plots import cell_picture

    form = Path(output).suffix.lower().removeprefix(".")
    if form not in PICTURE_FORMS:
        raise DseError(f"Cannot draw into {output}: a plot's name ends in .png, .svg or .pdf.")
    check_output(output, force)
    write_atomic(output, cell_picture(cell if isinstance(cell, CellModel) else load_cell(cell), form))
    return Path(output)


def _stages(model: CellModel, size: str | None) -> dict[str, Any]:
    described: dict[str, Any] = {}
    for name in model.stages:
        stage = model.stage(name, size)
        low, high = stage.range_na
        currents = [] if name == "bias" else [float(f"{share * high:.2g}") for share in PROBES]
        described[name] = {
            "range_na": [low, high],
            "fan_out": stage.fan_out,
            "knots": len(stage.knots_na),
            "cell_transistors": stage.cost and stage.cost.cell_transistors,
            "cell_area_um2": stage.cost and stage.cost.cell_area_um2,
            "weights": [_weights(model, stage, current) for current in currents],
        }
    return described


def _weights(model: CellModel, stage: Stage, current_na: float) -> dict[str, Any]:
    """The nominal weights at one input current, and the spreads of a weight of +1 relative to it."""
    basis, weights = stage.basis(current_na) / current_na, stage.nominal_weights(current_na)
    one = CODES_PER_UNIT
    plain = stage.loaded(np.array([one]), {SWITCHES: (0, 0), OFFSET: (0, 0)})

    def gains(z: Floats) -> Floats:
        return monomials(model.exponents, z) @ (basis @ stage.coefficients[one])

    z = model.draw(np.random.default_rng(0), 2000)
    mismatch = None
    if stage.mismatch is not None:
        parts = np.r_[basis @ stage.mismatch.front[one], basis @ stage.mismatch.own[one]]
        mismatch = float(np.linalg.norm(parts))
    codes = np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1)
    return {
        "current_na": current_na,
        "monotonic": bool((np.diff(weights) > 0).all()),
        "max_error_codes": float(np.abs(weights * CODES_PER_UNIT - codes).max()),
        "process_sigma": float(np.std(gains(z * ~model.is_range))),
        "conditions": float(np.ptp(gains(z * model.is_range)) / 2),
        "residual": float(np.abs(basis @ plain.shared[0]).sum() + basis @ plain.remainder[0]),
        "mismatch_sigma": mismatch,
    }
