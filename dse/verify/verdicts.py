"""Decide for each pattern and σ level whether its label wins on every chip."""

import time
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints, check_number
from dse.cell import CellModel
from dse.errors import DseError
from dse.network import Design, Patterns
from dse.network.evaluate import margins_na, node_currents
from dse.progress import Progress
from dse.verify.box.counterexample import replay
from dse.verify.box.flattening import Network, within_range
from dse.verify.box.gaussians import gaussians, noise_bandwidth
from dse.verify.box.relaxation import Relaxation, chunks, margin_objectives, prepare_inputs
from dse.verify.box.single_set import lead_bounds
from dse.verify.box.split import LEAST_PROVED, minimize
from dse.verify.box.valid_range import inputs_in_range, stays_in_range
from dse.verify.enclosure import enclose
from dse.verify.mismatch.levels import TailLevels
from dse.verify.preparation import BUDGET, SIGMAS, prepare
from dse.verify.region import checked_patterns, chips_covered
from dse.verify.result import CHIP_FIELDS, FALSIFIED, UNKNOWN, VERIFIED, Level, Verification
from dse.verify.warm import compile_bounds, compile_tails

MARGIN_TOLERANCE = 0.75
PATTERNS_PER_CHUNK = 256
MARGIN_BUDGET = 1 / 32  # the share of the budget that may go into a margin, beyond its verdict
NEAR_TIE = 1e-6  # of a pattern's largest current; a chip this close to a tie is replayed in the plain model


@np.errstate(over="ignore", invalid="ignore")
def verify_patterns(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    sigmas: Sequence[float] = SIGMAS,
    *,
    method: str = "split",
    input_radius_na: ArrayLike = 0.0,
    mismatch: bool = False,
    noise: bool = False,
    budget: int = BUDGET,
    margin_tolerance: float = MARGIN_TOLERANCE,
    counterexamples: bool = True,
    bounds: bool = False,
    progress: Progress | None = None,
) -> Verification:
    """Verdicts and worst-case margins, at every temperature and supply that the cell model covers.

    Args:
        design: The network.
        cell: Its cell model. `dse.cell.conditions.narrowed` gives one for fewer conditions.
        patterns: Inputs in nA, and their labels.
        sigmas: The σ levels.
        method: `split`, or the paper's `polyzonotope` or `zonotope`.
        input_radius_na: How far the inputs vary: one radius for all, or one for each. 0 keeps it fixed.
        mismatch: Verify at kσ that mismatch makes a pattern fail with a chance of at most Φ(−k).
        noise: Count noise in that chance too, over the bandwidth that fits the latency. Implies `mismatch`.
        budget: The most boxes for each pattern and level.
        margin_tolerance: Without mismatch, splitting goes on until the proved margin is so close to the worst
            one found, as a share of that or of the unit current, whichever is larger, or until that has taken
            1/32 of the budget. With 1, and for a falsified pattern, it stops at the verdict.
        counterexamples: Whether to search the mismatch draws for them. If not, the same patterns are
            verified, and more of the others are unknown.
        bounds: Also enclose the outputs, as `enclose` does.
        progress: Called with the patterns that are done, and their number.
    """
    check_number(margin_tolerance, "The margin tolerance", above=0.0)
    if margin_tolerance > 1:
        raise DseError(f"The margin tolerance is a share, of at most 1, not {margin_tolerance:g}.")
    patterns = checked_patterns(design, patterns)
    mismatch, bandwidth_hz = mismatch or noise, noise_bandwidth(design, cell, patterns) if noise else None
    compile_bounds()
    if mismatch:
        compile_tails()
    started = time.perf_counter()
    network, regions = prepare(design, cell, sigmas, method, input_radius_na, mismatch, budget)
    rising = sorted({region.sigma: region for region in regions}.values(), key=lambda region: region.sigma)
    decide: Callable[[Patterns, Floats, Floats], list[Level]]
    if mismatch:
        decide = TailLevels(
            network, rising, gaussians(network, bandwidth_hz), method, budget, counterexamples
        )
    else:
        relaxations = [Relaxation(network, region) for region in rising]
        decide = partial(_levels, relaxations, method=method, budget=budget, tolerance=margin_tolerance)

    nominal_na, parts = [], []
    for rows in chunks(network, len(patterns), PATTERNS_PER_CHUNK):
        chunk = Patterns(patterns.inputs_na[rows], patterns.labels[rows])
        currents = node_currents(design, cell, chunk.inputs_na)
        nominal_na.append(margins_na(design, currents[-1], chunk.labels))
        nodes_na = np.hstack(currents)
        near_na = NEAR_TIE * (np.abs(nodes_na).max(axis=1) + design.unit_current_na)
        usable = within_range(network, nodes_na, nodes_na) & np.isfinite(nominal_na[-1])
        centre_na = margins_na(design, currents[-1], chunk.labels, cell)
        levels = decide(chunk, np.where(usable, centre_na, np.inf), near_na)
        parts.append(_with_counterexamples(network, chunk, levels, near_na))
        if progress:
            progress(rows.stop, len(patterns))
    by_sigma = {levels[0].sigma: _joined(list(levels)) for levels in zip(*parts, strict=True)}
    seconds = time.perf_counter() - started

    enclosure = None
    if bounds:
        enclosure = enclose(
            design, cell, patterns.inputs_na, sigmas, method=method, input_radius_na=input_radius_na,
            mismatch=mismatch, budget=budget, progress=progress,
        )  # fmt: skip
    return Verification(
        method=method,
        mismatch=mismatch,
        input_radius_na=regions[0].input_radius_na,
        nominal_margins_na=np.concatenate(nominal_na),
        levels=tuple(by_sigma[region.sigma] for region in regions),
        seconds=seconds,
        bounds=enclosure,
        data=patterns,
        network=network,
        noise_bandwidth_hz=bandwidth_hz,
    )


def _levels(
    relaxations: list[Relaxation],
    chunk: Patterns,
    centre_na: Floats,
    near_na: Floats,
    method: str,
    budget: int,
    tolerance: float,
) -> list[Level]:
    """What is proved. The widest level goes first, since all that holds there holds in the others.

    `centre_na` is the nominal chip's margin, or infinite if the model does not hold for that chip.
    """
    network = relaxations[0].network
    inputs, objectives = (
        prepare_inputs(network, chunk.inputs_na),
        margin_objectives(network, chunk.labels, chunk.inputs_na),
    )
    patience = MARGIN_BUDGET * budget if tolerance < 1 else 0
    goal = partial(
        _margin_goal, tolerance=tolerance, unit_na=network.design.unit_current_na, patience=patience
    )
    lower_na, in_range = np.full(len(chunk), -np.inf), np.zeros(len(chunk), bool)
    levels = []
    for relaxation in reversed(relaxations):
        region, parameters = relaxation.region, len(network.cell.parameters)
        valid = region.sigma <= network.cell.valid_sigma
        boxes = budget if method == "split" and valid else 1
        minima = minimize(
            relaxation,
            inputs,
            objectives,
            goal,
            boxes,
            floor_na=lower_na,
            found_na=centre_na,
            valid_only=True,
        )
        valid_inputs = inputs_in_range(relaxation, chunk.inputs_na) & valid
        # A counterexample needs the model to hold for its own chip alone.
        lost = valid_inputs & (minima.found_na < -near_na)
        if valid and method == "split":
            lower_na, in_range = minima.lower_na, in_range | minima.in_range
            in_range |= stays_in_range(relaxation, inputs, ~(in_range | minima.strayed | lost), budget)
        elif valid:
            leads_na, in_range = lead_bounds(relaxation, inputs, objectives, method)
            lower_na = leads_na.min(axis=1)
        proved_na = np.where(in_range, lower_na, -np.inf)
        level = Level(
            sigma=region.sigma,
            coverage=chips_covered(network.cell, region.sigma, mismatch=False),
            mismatch_sigma=0.0,
            verdicts=np.where(proved_na > 0, VERIFIED, UNKNOWN),
            out_of_range=~(in_range | lost),
            margins_na=proved_na,
            found_margins_na=np.where(np.isfinite(minima.found_na), minima.found_na, np.nan),
            corners=minima.corner[:, :parameters].copy(),
            boxes=minima.boxes,
            failure_probability=np.where(proved_na > 0, 0.0, 1.0),
            chip_axes=minima.corner,
            chip_signs=minima.sign,
            chip_mismatch_sigmas=np.zeros(len(chunk)),
            chip_rivals=np.zeros(len(chunk), np.int64),
        )
        levels.append(level)
    return levels[::-1]


def _margin_goal(found_na: Floats, boxes: Ints, tolerance: float, unit_na: float, patience: float) -> Floats:
    """A close margin for the first `patience` boxes, then only the verdict. A counterexample ends it."""
    close_na = np.where(boxes < patience, found_na - tolerance * np.maximum(found_na, unit_na), 0.0)
    return np.where(found_na > 0, np.fmax(close_na, LEAST_PROVED * found_na), -np.inf)


def _with_counterexamples(
    network: Network, chunk: Patterns, levels: list[Level], near_na: Floats
) -> list[Level]:
    """Fill in what is disproved. A chip of a narrower level is a chip of every wider one."""
    for inner, level in zip([None, *levels], levels, strict=False):
        undecided, found_na = (level.verdicts == UNKNOWN) & ~level.out_of_range, level.found_margins_na
        for pattern in np.flatnonzero(undecided & (np.abs(found_na) <= near_na)):
            witness = level.witness(network, chunk, int(pattern))
            found_na[pattern] = replay(network, witness).margin_na
        level.verdicts[undecided & (found_na <= 0)] = FALSIFIED
        if inner is not None:
            lost = inner.verdicts == FALSIFIED
            worse = (inner.found_margins_na < found_na) & (lost | (inner.found_margins_na > 0))
            taken = worse | (lost & (level.verdicts != FALSIFIED))
            for name in CHIP_FIELDS:
                getattr(level, name)[taken] = getattr(inner, name)[taken]
            level.verdicts[lost] = FALSIFIED
    return levels


def _joined(parts: list[Level]) -> Level:
    arrays = [field.name for field in fields(Level) if isinstance(getattr(parts[0], field.name), np.ndarray)]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
    }
    return replace(parts[0], **joined)
