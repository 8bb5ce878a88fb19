"""Transistor-level Monte Carlo of a whole design, its corners, and the replay of a counterexample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.api.layout import drawn
from dse.arrays import Ints
from dse.cell import CellModel
from dse.cell.conditions import RangeLike
from dse.errors import DseError, warn
from dse.network import Design, Patterns
from dse.network.coverage import uncovered
from dse.progress import Progress
from dse.signoff import power_up as powering
from dse.signoff.dies import Chips, Conditions, corner_chips, drawn_chips, placed_chip
from dse.signoff.history import remember
from dse.signoff.result import Simulation
from dse.signoff.simulate import check_size, covering, kit_of, simulate_design
from dse.signoff.timing import MOST_STEPS, checked_tolerance_na, expected_seconds, simulate_timing
from dse.verify import FALSIFIED, VERIFIED, Level, verify_patterns
from dse.verify.preparation import SIGMAS

SAMPLES, TIMED_SAMPLES, PATTERNS = 50, 3, 6


def simulate(
    design: DesignLike,
    data: DataLike | None = None,
    cell: CellLike | None = None,
    *,
    samples: int | None = None,
    patterns: int = PATTERNS,
    tightest: bool = False,
    mismatch: bool = False,
    corners: Sequence[str] = (),
    replay: int | None = None,
    temperature_c: RangeLike | None = None,
    supply_v: RangeLike | None = None,
    source_drop_mv: RangeLike | None = None,
    reference_error: RangeLike | None = None,
    extremes: bool = False,
    timing: bool = False,
    settle_to_na: float | None = None,
    power_up: bool = False,
    post_layout: bool = False,
    sigmas: Sequence[float] = SIGMAS,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    simulator: str | None = None,
    progress: Progress | None = None,
    announce: Callable[[int, float], None] | None = None,
) -> Simulation:
    """Simulate a design at transistor level, and check its proof. The same call again resumes.

    Args:
        design: A design, its file, or a built-in name.
        data: The patterns: a data set, a file or a built-in name. None is the design's test split.
        cell: A characterized cell model, its file, or a built-in name. None is the design's own.
        samples: How many chips to draw from the process. None is 50.
        patterns: How many patterns, from the first on.
        tightest: Take the verified patterns with the least margin.
        mismatch: Also draw each transistor's mismatch.
        corners: Names of the kit's corners, in place of drawn chips.
        replay: In place of drawn chips, the one that falsifies this pattern (from 1) at the largest level.
        temperature_c: One temperature, or (low, high) to draw from. None is all that the model covers.
        supply_v: The same for the supply.
        source_drop_mv: The same for how far the cells' source rail lies above their fronts'.
        reference_error: The same for the bias references against the inputs, as a signed fraction.
        extremes: Simulate each chip at the four corners of temperature and supply.
        timing: Also step from each pattern to the next, for `Simulation.timing`. That takes far longer, so
            the default is then the typical corner alone, or with mismatch 3 chips.
        settle_to_na: How near the outputs must stay to their final values. None is 1/16 of the unit current.
        power_up: Follow each whole chip from power-up, and read its class pins at the period, for
            `Simulation.power_up`. The default chips are those of `timing`.
        post_layout: Draw the chip, and simulate it with the resistance and capacitance of its wires.
        sigmas: The σ levels of the proof.
        seed: The seed of the drawn chips.
        workers: Simulators at once. None is all cores, or all of the scheduler's threads.
        scheduler: The address of a Dask scheduler whose workers run the simulator.
        simulator: "vacask" or "ngspice". None is the first of them that is installed and serves the kit.
        progress: Called with the samples that have ended, and their total.
        announce: Called before the simulator starts, with the transistors and the estimated seconds.

    Returns:
        The simulated outputs beside the proof. It has failed if it, its `timing`, its `power_up` or its
        `chips.layout` has `problems`.
    """
    if sum([samples is not None or mismatch, bool(corners), replay is not None]) > 1:
        raise DseError("Choose one kind of chips: --samples (with --mismatch), --corners or --replay.")
    design = resolve_design(design)
    if timing:
        checked_tolerance_na(design, settle_to_na)
    elif settle_to_na is not None:
        raise DseError("--settle-to goes with --timing.")
    cell = resolve_cell(design, cell, mismatch=mismatch)
    if power_up:
        powering.checked_period_us(design, cell)
    if post_layout and source_drop_mv is not None:
        raise DseError("With --post-layout, the rails have the drop of their wires. Leave --source-drop out.")
    slow, source_drop_mv = timing or power_up, 0.0 if post_layout else source_drop_mv
    conditions = Conditions.of(
        cell, temperature_c, supply_v, source_drop_mv=source_drop_mv, reference_error=reference_error
    )
    available, claimed = resolve_patterns(design, cell, data), covering(cell, conditions)
    rows = _rows(design, claimed, available, patterns, tightest, sigmas, mismatch)
    if replay is not None:
        rows, chips = _counterexample(design, claimed, available, replay, sigmas, conditions)
    elif corners or (slow and samples is None and not mismatch):
        chips = corner_chips(kit_of(cell, simulator), corners or ["tt"], conditions)
    else:
        samples = (TIMED_SAMPLES if slow else SAMPLES) if samples is None else samples
        check_size(samples, len(rows))
        chips = drawn_chips(kit_of(cell, simulator), samples, seed, mismatch, conditions)
    chips = chips.at_extremes() if extremes else chips
    if post_layout:
        chips = replace(chips, layout=drawn(design, cell, data))
    steps = timing * len(chips.dies) * max(len(rows) - 1, 1)
    if steps > MOST_STEPS:
        raise DseError(f"A timing check takes {MOST_STEPS:,} steps at most, not {steps:,}. Lower --samples.")
    if power_up and (count := len(chips.dies) * len(rows)) > MOST_STEPS:
        raise DseError(f"--power-up takes {MOST_STEPS:,} periods at most, not {count:,}. Lower --samples.")

    def announce_all(transistors: int, seconds: float) -> None:
        if announce is not None:
            seconds += steps and expected_seconds(design, cell, steps, workers)
            seconds += power_up and powering.expected_seconds(
                design, cell, len(chips.dies), len(rows), workers
            )
            announce(transistors, seconds)

    result = simulate_design(
        design,
        cell,
        Patterns(available.inputs_na[rows], available.labels[rows]),
        samples=chips,
        sigmas=sigmas,
        pattern_numbers=(rows + 1).tolist(),
        workers=workers,
        scheduler=scheduler,
        simulator=simulator,
        progress=progress,
        announce=announce_all,
    )
    running: dict[str, Any] = {
        "workers": workers,
        "scheduler": scheduler,
        "simulator": simulator,
        "progress": progress,
    }
    if power_up:
        followed = powering.simulate_power_up(design, result.cell, result.patterns, chips, **running)
        result = replace(result, power_up=followed)
    _warn_of(result)
    if timing:
        timed = simulate_timing(
            design,
            result.cell,
            result.patterns,
            chips=chips,
            settle_to_na=settle_to_na,
            pattern_numbers=result.pattern_numbers,
            **running,
        )
        result = replace(result, timing=timed)
    remember(result)
    return result


def _warn_of(result: Simulation) -> None:
    if result.unconverged:
        warn(f"{result.unconverged} simulation(s) did not converge when retried, and count as misclassified.")
    if reasons := uncovered(result.design, result.cell):
        warn(f"Nothing of this design is verified, and its enclosure is extrapolated. {' '.join(reasons)}")
    elif strays := int(np.sum(~result.enclosure.in_range.all(axis=0))):
        warn(f"{strays} pattern(s) may leave the cell model's valid range; their enclosure is extrapolated.")
    if result.problems:
        warn(f"Simulation contradicts the proof. {result.problems[0]}")


def _widest(
    design: Design, cell: CellModel, patterns: Patterns, sigmas: Sequence[float], mismatch: bool = False
) -> Level:
    levels = verify_patterns(design, cell, patterns, sigmas, mismatch=mismatch).levels
    return max(levels, key=lambda level: level.sigma)


def _rows(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    count: int,
    tightest: bool,
    sigmas: Sequence[float],
    mismatch: bool,
) -> Ints:
    """The first patterns; or the verified ones by rising margin, and then the others."""
    if count < 1:
        raise DseError(f"The number of patterns must be at least 1, not {count}.")
    if not tightest:
        return np.arange(len(patterns))[:count]
    level = _widest(design, cell, patterns, sigmas, mismatch)
    margins_na = level.margins_na if mismatch else level.found_margins_na
    return np.lexsort((margins_na, level.verdicts != VERIFIED))[:count]


def _counterexample(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    number: int,
    sigmas: Sequence[float],
    conditions: Conditions,
) -> tuple[Ints, Chips]:
    level = _widest(design, cell, patterns, sigmas)
    falsified = (np.flatnonzero(level.verdicts == FALSIFIED) + 1).tolist()
    if number not in falsified:
        those = ", ".join(map(str, falsified[:20])) + " …" * (len(falsified) > 20) if falsified else "none"
        raise DseError(f"Pattern {number} has no counterexample at {level.sigma:g}σ. Falsified are: {those}.")
    return np.array([number - 1]), placed_chip(kit_of(cell), cell, level.corners[number - 1], conditions)
