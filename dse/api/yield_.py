"""The share of chips that reach an accuracy."""

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.errors import DseError, warn
from dse.progress import Progress
from dse.verify import Yield, certify_yield, estimate_yield
from dse.verify.yield_proved import BUDGET
from dse.verify.yield_result import check_target
from dse.verify.yield_sampled import CHIPS

NOTABLE_SHARE = 0.001


def chip_yield(
    design: DesignLike,
    target: float,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    mismatch: bool = False,
    chips: int | None = None,
    seed: int = 0,
    budget: int | None = None,
    progress: Progress | None = None,
) -> Yield:
    """Proved bounds under process variation; or, with `mismatch` or a number of `chips`, a Monte Carlo."""
    check_target(target)
    sampled = mismatch or chips is not None
    if sampled and budget is not None:
        raise DseError("--budget limits the proof. With --mismatch or --chips the yield is sampled instead.")
    design = resolve_design(design)
    cell = resolve_cell(design, cell)
    problem = design, cell, resolve_patterns(design, cell, data), target
    if sampled:
        chips = CHIPS if chips is None else chips
        result = estimate_yield(*problem, mismatch=mismatch, chips=chips, seed=seed, progress=progress)
    else:
        result = certify_yield(*problem, budget=BUDGET if budget is None else budget, progress=progress)
    if result.out_of_range > NOTABLE_SHARE:
        warn(
            f"On {result.out_of_range:.1%} of the chips, a pattern may leave the cell model's valid range. "
            "There it counts as wrong for the lower bound, and as right for the upper one."
        )
    return result
