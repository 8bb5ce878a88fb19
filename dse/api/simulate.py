"""Transistor-level Monte Carlo of a whole design, its corners, and the replay of a counterexample."""

from collections.abc import Callable, Sequence

import numpy as np

from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design, resolve_patterns
from dse.arrays import Ints
from dse.cell import CellModel
from dse.errors import DseError, warn
from dse.network import Design, Patterns
from dse.progress import Progress
from dse.signoff.chips import Chips, corner_chips, placed_chip
from dse.signoff.result import Simulation
from dse.signoff.run import Conditions
from dse.signoff.simulate import simulate_design
from dse.spice.control import NOMINAL_TEMPERATURE_C
from dse.spice.kit import load_kit
from dse.verify import FALSIFIED, VERIFIED, verify_patterns
from dse.verify.options import SIGMAS

SAMPLES, PATTERNS = 50, 6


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
    temperature_c: float = NOMINAL_TEMPERATURE_C,
    supply_v: float | None = None,
    sigmas: Sequence[float] = SIGMAS,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    announce: Callable[[int, float], None] | None = None,
) -> Simulation:
    """Simulate `samples` chips (default 50) on the first `patterns`, or on the `tightest` verified ones.

    In place of drawn chips, `corners` takes the kit's, and `replay` the corner that falsifies the pattern of
    that number (from 1) at the largest level. Results are cached, so the same call resumes.
    """
    if sum([samples is not None or mismatch, bool(corners), replay is not None]) > 1:
        raise DseError("Choose one kind of chips: --samples (with --mismatch), --corners or --replay.")
    if patterns < 1:
        raise DseError(f"The number of patterns must be at least 1, not {patterns}.")
    conditions = Conditions(temperature_c, supply_v)
    design = resolve_design(design)
    cell = resolve_cell(design, cell)
    available = resolve_patterns(design, cell, data)
    chips: int | Chips = SAMPLES if samples is None else samples
    if replay is not None:
        rows, chips = _counterexample(design, cell, available, replay, sigmas)
    else:
        rows = _tightest(design, cell, available, sigmas) if tightest else np.arange(len(available))
        rows, chips = rows[:patterns], corner_chips(load_kit(), corners) if corners else chips
    result = simulate_design(
        design,
        cell,
        Patterns(available.inputs_na[rows], available.labels[rows]),
        samples=chips,
        seed=seed,
        mismatch=mismatch,
        sigmas=sigmas,
        conditions=conditions,
        pattern_numbers=(rows + 1).tolist(),
        workers=workers,
        progress=progress,
        announce=announce,
    )
    if result.unconverged:
        warn(f"{result.unconverged} simulation(s) did not converge when retried, and count as misclassified.")
    if strays := int(np.sum(~result.enclosure.in_range.all(axis=0))):
        warn(f"{strays} pattern(s) may leave the cell model's valid range; their enclosure is extrapolated.")
    if result.contradictions:
        warn("Simulation contradicts the proof: a chip inside the box misclassifies a verified pattern.")
    return result


def _tightest(design: Design, cell: CellModel, patterns: Patterns, sigmas: Sequence[float]) -> Ints:
    """The verified patterns by rising margin, and then the others."""
    level = max(verify_patterns(design, cell, patterns, sigmas).levels, key=lambda level: level.sigma)
    return np.lexsort((level.found_margins_na, level.verdicts != VERIFIED))


def _counterexample(
    design: Design, cell: CellModel, patterns: Patterns, number: int, sigmas: Sequence[float]
) -> tuple[Ints, Chips]:
    level = max(verify_patterns(design, cell, patterns, sigmas).levels, key=lambda level: level.sigma)
    falsified = (np.flatnonzero(level.verdicts == FALSIFIED) + 1).tolist()
    if number not in falsified:
        those = ", ".join(map(str, falsified[:20])) + " …" * (len(falsified) > 20) if falsified else "none"
        raise DseError(f"Pattern {number} has no counterexample at {level.sigma:g}σ. Falsified are: {those}.")
    return np.array([number - 1]), placed_chip(load_kit(), cell, level.corners[number - 1])
