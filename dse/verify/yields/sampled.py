"""Statistical yield: Monte Carlo on the model, over process, conditions, residuals and what is asked for."""

import time

import numpy as np

from dse.cell import CellModel
from dse.network import Design, Patterns
from dse.network.coverage import uncovered
from dse.network.evaluate import margins_na
from dse.progress import Progress
from dse.verify.box.gaussians import noise_bandwidth
from dse.verify.monte_carlo import chip_blocks, inside_model
from dse.verify.region import checked_patterns, wilson_limits
from dse.verify.result import covered_conditions
from dse.verify.warm import compile_sampling
from dse.verify.yields.markov import proved_curve
from dse.verify.yields.result import Yield, at_least, check_target

CHIPS = 2000


@np.errstate(invalid="ignore")
def estimate_yield(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    target: float,
    *,
    mismatch: bool = False,
    noise: bool = False,
    prove: bool = False,
    chips: int = CHIPS,
    seed: int = 0,
    progress: Progress | None = None,
) -> Yield:
    """Where the model is not valid, a pattern counts as wrong, except in the interval's upper end.

    Args:
        design: The network.
        cell: Its cell model. Each chip gets one temperature and supply, uniform over what that covers.
        patterns: Inputs in nA, and their labels.
        target: The accuracy to reach, above 0 and at most 1.
        mismatch: Draw that of each cell and front.
        noise: Draw it anew for each pattern, over the bandwidth that fits the latency. Implies `mismatch`.
        prove: With mismatch, also prove a lower bound of the yield, `proved_lower`.
        chips: How many to draw.
        seed: Of all draws.
        progress: Called with the chips that are done, and their number.
    """
    check_target(target)
    patterns = checked_patterns(design, patterns)
    mismatch, bandwidth_hz = mismatch or noise, noise_bandwidth(design, cell, patterns) if noise else None
    compile_sampling()
    started = time.perf_counter()
    sure, possible = np.zeros((2, len(patterns) + 1))
    outside = out_of_range = 0
    for block in chip_blocks(
        design, cell, patterns.inputs_na, chips, seed=seed, mismatch=mismatch, noise_bandwidth_hz=bandwidth_hz
    ):
        won = margins_na(design, block.outputs_na, patterns.labels, cell) > 0
        sure += at_least((won & block.valid).sum(axis=1), None, len(patterns))
        possible += at_least((won | ~block.valid).sum(axis=1), None, len(patterns))
        beyond = ~inside_model(cell, block.z)
        outside += int(beyond.sum())
        out_of_range += int((~beyond & ~block.valid.all(axis=1)).sum())
        if progress:
            progress(int(sure[0]), chips)
    return Yield(
        target=float(target),
        curve_lower=wilson_limits(sure, chips)[0],
        curve_upper=wilson_limits(possible, chips)[1],
        curve_estimate=sure / chips,
        mismatch=mismatch,
        outside_model=outside / chips,
        out_of_range=out_of_range / chips,
        effort=int(chips),
        conditions=covered_conditions(cell),
        uncovered=tuple(uncovered(design, cell)),
        curve_proved=proved_curve(design, cell, patterns, noise) if prove and mismatch else None,
        noise_bandwidth_hz=bandwidth_hz,
        seconds=time.perf_counter() - started,
    )
