"""What a designer wants to know of a cell model, as plain values and as a picture."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dse.api.inputs import CellLike
from dse.cell import CellModel, load_cell
from dse.cell.model import CODES_PER_UNIT, MAX_WEIGHT_CODE, StageName, monomials, to_register
from dse.errors import DseError
from dse.files import PathLike, check_output, write_atomic

PICTURE_FORMS = ("png", "svg", "pdf")
PROBES = (0.02, 0.1, 0.4)  # of the largest valid current


def describe_cell(cell: CellLike) -> dict[str, Any]:
    """Sensitivity, fit quality, valid range and provenance: the document of `dse cell show --json`."""
    model = cell if isinstance(cell, CellModel) else load_cell(cell)
    return {
        "name": model.name,
        "form": model.form,
        "sha256": model.sha256,
        "parameters": [asdict(parameter) for parameter in model.parameters],
        "sensitivity": dict(model.sensitivity),
        "valid_sigma": model.valid_sigma,
        "shared_symbols": model.shared_symbols,
        "mismatch": model.has_mismatch,
        "stages": {name: _stage(model, name) for name in model.stages},
        "quality": dict(model.quality),
        "provenance": dict(model.provenance),
    }


def plot_cell(cell: CellLike, output: PathLike, *, force: bool = False) -> Path:
    """Draw the sensitivity, the transfer curves and the fit into a png, svg or pdf file."""
    from dse.report.cell_plots import cell_picture

    form = Path(output).suffix.lower().removeprefix(".")
    if form not in PICTURE_FORMS:
        raise DseError(f"Cannot draw into {output}: a plot's name ends in .png, .svg or .pdf.")
    check_output(output, force)
    write_atomic(output, cell_picture(cell if isinstance(cell, CellModel) else load_cell(cell), form))
    return Path(output)


def _stage(model: CellModel, name: StageName) -> dict[str, Any]:
    stage = model.stages[name]
    low, high = stage.range_na
    currents = [] if name == "bias" else [float(f"{share * high:.2g}") for share in PROBES]
    return {
        "range_na": [low, high],
        "knots": len(stage.knots_na),
        "cell_transistors": stage.cost and stage.cost.cell_transistors,
        "cell_area_um2": stage.cost and stage.cost.cell_area_um2,
        "weights": [_weights(model, name, current) for current in currents],
    }


def _weights(model: CellModel, name: StageName, current_na: float) -> dict[str, Any]:
    """The nominal weights at one input current, and the spreads of a weight of +1 relative to it."""
    stage, codes = model.stages[name], np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1)
    basis = stage.basis(current_na) / current_na
    weights = stage.coefficients[to_register(codes), :, 0] @ basis
    chips = np.random.default_rng(0).standard_normal((2000, len(model.parameters)))
    one = CODES_PER_UNIT
    mismatch = None
    if stage.mismatch is not None:
        parts = np.r_[basis @ stage.mismatch.front[one], basis @ stage.mismatch.own[one]]
        mismatch = float(np.linalg.norm(parts))
    return {
        "current_na": current_na,
        "monotonic": bool((np.diff(weights) > 0).all()),
        "max_error_codes": float(np.abs(weights * CODES_PER_UNIT - codes).max()),
        "process_sigma": float(np.std(monomials(model.exponents, chips) @ (basis @ stage.coefficients[one]))),
        "residual": float(np.abs(basis @ stage.shared[one]).sum() + basis @ stage.remainder[one]),
        "mismatch_sigma": mismatch,
    }
