"""Set-verified accuracy of a design, and the file of its output bounds."""

import io
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.cell.conditions import RangeLike
from dse.errors import DseError, warn
from dse.files import PathLike, write_atomic
from dse.progress import Progress
from dse.verify import Verification, verify_patterns
from dse.verify.preparation import BUDGET, SIGMAS
from dse.verify.verdicts import MARGIN_TOLERANCE

BOUNDS_FORMAT_VERSION = 1


def verify(
    design: DesignLike,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    sigmas: Sequence[float] = SIGMAS,
    method: str = "split",
    input_radius_na: ArrayLike = 0.0,
    mismatch: bool = False,
    noise: bool = False,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    budget: int = BUDGET,
    margin_tolerance: float = MARGIN_TOLERANCE,
    bounds: bool = False,
    progress: Progress | None = None,
) -> Verification:
    """Prove which patterns a design gets right on every chip of each σ level.

    Args:
        design: A design, its file, or a built-in name.
        data: The patterns. None is the design's test split.
        cell: A cell model, its file, or a built-in name. None is the design's own.
        sigmas: The σ levels.
        method: `split`, or the paper's `polyzonotope` or `zonotope`.
        input_radius_na: How far the inputs vary: one radius for all, or one for each. 0 keeps it fixed.
        mismatch: Verify at kσ that mismatch makes a pattern fail with a chance of at most Φ(−k).
        noise: Count noise in that chance too, over the bandwidth that fits the latency. Implies `mismatch`.
        temperature_c: (low, high) or one value. None is all that the cell model covers.
        supply_v: Likewise.
        budget: The most boxes for each pattern and level.
        margin_tolerance: Without mismatch, how close a proved margin must come to the worst one found, as a
            share. With 1, splitting stops at the verdict.
        bounds: Also enclose the outputs, for `save_bounds`.
        progress: Called with the patterns that are done, and their number.
    """
    design = resolve_design(design)
    cell = resolve_cell(design, cell, temperature_c, supply_v, mismatch or noise)
    result = verify_patterns(
        design,
        cell,
        resolve_patterns(design, cell, data),
        sigmas,
        method=method,
        input_radius_na=input_radius_na,
        mismatch=mismatch,
        noise=noise,
        budget=budget,
        margin_tolerance=margin_tolerance,
        bounds=bounds,
        progress=progress,
    )
    warn_of_limits(result)
    return result


def save_bounds(result: Verification, path: PathLike) -> None:
    """An .npz with `lower` and `upper` (level, pattern, output) in nA, and what is needed to read them.

    Args:
        result: A verification that was run with `bounds=True`.
        path: The file to write.
    """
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


def warn_of_limits(result: Verification) -> None:
    """Where the cell model does not reach, so that patterns are unknown."""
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
        stages = result.network.stages
        low, high = stages[0].range_na
        inputs = f"from {low:g} to {high:g}" if np.isfinite(low) else f"up to {high:g}"
        hidden = min((stage.range_na[1] for stage in stages[1:]), default=None)
        limits = f"inputs {inputs} nA" + ("" if hidden is None else f", hidden nodes up to {hidden:g} nA")
        messages.append(
            f"Of {result.patterns} patterns, {', '.join(strays)} may leave the cell model's valid range "
            f"({limits}). They are unknown unless a narrower level falsifies them, and their bounds are "
            "extrapolated. A lower unit current brings signals into the range."
        )
    for message in messages:
        warn(message)
