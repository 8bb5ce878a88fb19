"""Simulate a whole design at transistor level, and hold the model's enclosure and verdicts against it."""

import time
from collections.abc import Callable, Sequence

from dse.cell import CellModel
from dse.cell.circuit import circuit_of
from dse.errors import DseError, warn
from dse.network import Design, Patterns
from dse.progress import Progress
from dse.signoff.chips import Chips, drawn_chips
from dse.signoff.result import Simulation
from dse.signoff.run import MAX_SAMPLES, Conditions, device_count, expected_seconds, measure
from dse.spice.kit import load_kit
from dse.verify import enclose, verify_patterns
from dse.verify.options import SIGMAS


def simulate_design(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    *,
    samples: int | Chips,
    seed: int = 0,
    mismatch: bool = False,
    sigmas: Sequence[float] = SIGMAS,
    conditions: Conditions | None = None,
    pattern_numbers: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    announce: Callable[[int, float], None] | None = None,
) -> Simulation:
    """`samples` is a number of chips to draw over all of the kit's parameters, or the chips themselves.

    `announce` is told the number of transistors and the estimated seconds before the simulator starts.
    """
    circuit, conditions = circuit_of(cell), conditions or Conditions()
    if mismatch and not cell.has_mismatch:
        raise DseError(f"The cell model '{cell.name}' has no mismatch data. Characterize it with mismatch.")
    count = len(samples.dies) if isinstance(samples, Chips) else samples
    if count * len(patterns) > MAX_SAMPLES:
        raise DseError(
            f"{count:,} chips on {len(patterns):,} patterns are past the limit of {MAX_SAMPLES:,} samples."
        )
    kit = load_kit()
    if not kit.is_recorded_as(cell.provenance.get("kit_sha256", kit.sha256)):
        warn(f"The process kit here is not the one that the cell model '{cell.name}' was characterized on.")
    chips = samples if isinstance(samples, Chips) else drawn_chips(kit, samples, seed, mismatch)
    z = chips.z(kit, cell)
    verification = verify_patterns(design, cell, patterns, sigmas, mismatch=chips.mismatch)
    enclosure = enclose(design, cell, patterns.inputs_na, sigmas, mismatch=chips.mismatch)
    if announce is not None:
        devices = device_count(design, circuit)
        announce(devices, expected_seconds(devices, len(patterns), count, chips.mismatch, workers))
    started = time.perf_counter()
    measured = measure(design, circuit, kit, patterns.inputs_na, chips.dies, conditions, workers, progress)
    numbers = tuple(pattern_numbers or range(1, len(patterns) + 1))
    seconds = time.perf_counter() - started
    return Simulation(
        design, cell, patterns, numbers, chips, conditions, z, measured, verification, enclosure, seconds
    )
