"""The share of chips that reach an accuracy."""

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.cell.conditions import RangeLike
from dse.errors import DseError, warn
from dse.progress import Progress
from dse.scoring.decision import recorded_in
from dse.verify import Yield, certify_yield, estimate_yield
from dse.verify.yields.proved import BUDGET
from dse.verify.yields.result import check_target
from dse.verify.yields.sampled import CHIPS

NOTABLE_SHARE = 0.001


def chip_yield(
    design: DesignLike,
    target: float | None = None,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    mismatch: bool = False,
    noise: bool = False,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    chips: int | None = None,
    seed: int = 0,
    budget: int | None = None,
    progress: Progress | None = None,
) -> Yield:
    """Proved bounds under process variation; or, with `mismatch` or a number of `chips`, a Monte Carlo.

    Args:
        design: A design, its file, or a built-in name.
        target: The accuracy to reach, above 0 and at most 1. None is that of the design's pick.
        data: The patterns. None is the design's test split.
        cell: A cell model, its file, or a built-in name. None is the design's own.
        mismatch: Draw it too, and prove a lower bound of the yield with it, `proved_lower`.
        noise: Add noise, anew for each pattern, over the bandwidth that fits the latency. Implies `mismatch`.
        temperature_c: (low, high) or one value. None is all that the cell model covers.
        supply_v: Likewise.
        chips: How many to draw; 2000 with `mismatch`.
        seed: Of all draws.
        budget: The most pairs of a box and a pattern that the proof without mismatch bounds.
        progress: Called with the work that is done, and its total.
    """
    sampled = mismatch or noise or chips is not None
    if sampled and budget is not None:
        raise DseError("--budget limits the proof. With --mismatch or --chips the yield is sampled instead.")
    design = resolve_design(design)
    if target is None and (decision := recorded_in(design)) is not None:
        target = decision.yield_target
    if target is None:
        raise DseError("No pick has set a target for this design. Give one, such as --target 0.9.")
    check_target(target)
    cell = resolve_cell(design, cell, temperature_c, supply_v, mismatch)
    problem = design, cell, resolve_patterns(design, cell, data), target
    if sampled:
        chips = CHIPS if chips is None else chips
        result = estimate_yield(
            *problem, mismatch=mismatch, noise=noise, prove=True, chips=chips, seed=seed, progress=progress
        )
    else:
        result = certify_yield(*problem, budget=BUDGET if budget is None else budget, progress=progress)
    if result.uncovered:
        warn(f"{' '.join(result.uncovered)} So nothing is known of the yield.")
    elif result.out_of_range > NOTABLE_SHARE:
        warn(
            f"On {result.out_of_range:.1%} of the chips, a pattern may leave the cell model's valid range. "
            "There it counts as wrong for the lower bound, and as right for the upper one."
        )
    return result
