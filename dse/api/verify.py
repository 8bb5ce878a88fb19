"""Set-verified accuracy of a design, and the file of its output bounds."""

import io
from collections.abc import Sequence

import numpy as np

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.errors import DseError, warn
from dse.files import PathLike, write_atomic
from dse.progress import Progress
from dse.verify import Verification, verify_patterns
from dse.verify.options import BUDGET, SIGMAS
from dse.verify.verdicts import MARGIN_TOLERANCE

BOUNDS_FORMAT_VERSION = 1


def verify(
    design: DesignLike,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    sigmas: Sequence[float] = SIGMAS,
    method: str = "split",
    input_radius_na: float = 0.0,
    mismatch: bool = False,
    budget: int = BUDGET,
    margin_tolerance: float = MARGIN_TOLERANCE,
    bounds: bool = False,
    progress: Progress | None = None,
) -> Verification:
    """Verify a design on its test split and its own cell, or on those given.

    The options are those of `dse.verify.verify_patterns`.
    """
    design = resolve_design(design)
    cell = resolve_cell(design, cell)
    result = verify_patterns(
        design,
        cell,
        resolve_patterns(design, cell, data),
        sigmas,
        method=method,
        input_radius_na=input_radius_na,
        mismatch=mismatch,
        budget=budget,
        margin_tolerance=margin_tolerance,
        bounds=bounds,
        progress=progress,
    )
    for message in _caveats(result):
        warn(message)
    return result


def save_bounds(result: Verification, path: PathLike) -> None:
    """An .npz with `lower` and `upper` (level, pattern, output) in nA, and what is needed to read them."""
    if result.bounds is None:
        raise DseError("This verification has no bounds: run it with bounds=True.")
    stream = io.BytesIO()
    np.savez(
        stream,
        format_version=BOUNDS_FORMAT_VERSION,
        lower=result.bounds.lower_na,
        upper=result.bounds.upper_na,
        reached_lower=result.bounds.reached_lower_na,
        reached_upper=result.bounds.reached_upper_na,
        in_range=result.bounds.in_range,
        sigma=[level.sigma for level in result.levels],
        labels=result.data.labels,
        verdicts=[level.verdicts for level in result.levels],
    )
    write_atomic(path, stream.getvalue())


def _caveats(result: Verification) -> list[str]:
    cell, messages = result.network.cell, []
    beyond = [f"{level.sigma:g}σ" for level in result.levels if level.sigma > cell.valid_sigma]
    if beyond:
        messages.append(
            f"The cell model '{cell.name}' is valid within {cell.valid_sigma:g}σ, so nothing is verified at "
            f"{', '.join(beyond)}, and bounds there are extrapolated."
        )
    strays = [
        f"{level.out_of_range.sum()} at {level.sigma:g}σ"
        for level in result.levels
        if level.sigma <= cell.valid_sigma and level.out_of_range.any()
    ]
    if result.network.uncovered:
        messages.append(f"{' '.join(result.network.uncovered)} So every pattern counts as unknown.")
    elif strays:
        low, high = cell.input.range_na
        messages.append(
            f"Of {result.patterns} patterns, {', '.join(strays)} may leave the cell model's valid range "
            f"(inputs from {low:g} to {high:g} nA, hidden nodes up to {cell.hidden.range_na[1]:g} nA). "
            "They are unknown unless a narrower level falsifies them, and their bounds are extrapolated. "
            "A lower unit current brings signals into the range."
        )
    return messages
