"""Simulate a whole design at transistor level, and hold the model's enclosure and verdicts against it."""

import time
from collections.abc import Callable, Sequence

from dse.cell import CellModel
from dse.cell.circuit.placing import circuit_of
from dse.cell.conditions import narrowed
from dse.errors import DseError, warn
from dse.network import Design, Patterns
from dse.progress import Progress
from dse.signoff.dies import Chips, Conditions, drawn_chips
from dse.signoff.result import Simulation
from dse.signoff.run import MAX_SAMPLES, device_count, measure
from dse.spice.kit import Kit
from dse.spice.solve import estimate_seconds
from dse.verify import enclose, verify_patterns
from dse.verify.preparation import SIGMAS


def kit_of(cell: CellModel, simulator: str | None = None) -> Kit:
    """The kit, with the parameters of all devices in the model's circuit."""
    return circuit_of(cell).kit(simulator)


def warn_of_another_kit(kit: Kit, cell: CellModel) -> None:
    if not kit.is_recorded_as(cell.provenance.get("kit_sha256", kit.sha256)):
        warn(f"The process kit here is not the one that the cell model '{cell.name}' was characterized on.")


def covering(cell: CellModel, conditions: Conditions) -> CellModel:
    """The model narrowed to `conditions`, or all of it if they are not among its own."""
    if conditions == (own := Conditions.of(cell)) or not conditions.within(own):
        return cell
    return narrowed(cell, conditions.temperature_range_c, conditions.supply_range_v)


def check_size(chips: int, patterns: int) -> None:
    if chips * patterns > MAX_SAMPLES:
        raise DseError(
            f"{chips:,} chips on {patterns:,} patterns are past the limit of {MAX_SAMPLES:,} samples."
        )


def simulate_design(
    design: Design,
    cell: CellModel,
    patterns: Patterns,
    *,
    samples: int | Chips,
    seed: int = 0,
    mismatch: bool = False,
    sigmas: Sequence[float] = SIGMAS,
    pattern_numbers: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    simulator: str | None = None,
    progress: Progress | None = None,
    announce: Callable[[int, float], None] | None = None,
) -> Simulation:
    """`samples` is the chips, or how many to draw over the kit's parameters and the model's conditions.

    `announce` is told the number of transistors and the estimated seconds before the simulator starts.
    """
    circuit, kit = circuit_of(cell), kit_of(cell, simulator)
    check_size(len(samples.dies) if isinstance(samples, Chips) else samples, len(patterns))
    chips = samples
    if not isinstance(chips, Chips):
        chips = drawn_chips(kit, chips, seed, mismatch, Conditions.of(cell))
    if chips.mismatch and not cell.has_mismatch:
        raise DseError(f"The cell model '{cell.name}' has no mismatch data. Characterize it with mismatch.")
    warn_of_another_kit(kit, cell)
    kit.check_conditions(chips.conditions.temperature_range_c, chips.conditions.supply_range_v)
    cell = covering(cell, chips.conditions)
    z = chips.z(kit, cell)
    verification = verify_patterns(design, cell, patterns, sigmas, mismatch=chips.mismatch)
    enclosure = enclose(design, cell, patterns.inputs_na, sigmas, mismatch=chips.mismatch)
    if announce is not None:
        devices = device_count(design, circuit)
        announce(devices, estimate_seconds(devices, len(patterns), len(z), workers, chips.mismatch))
    started = time.perf_counter()
    dies = chips.on(design, circuit)
    measured = measure(
        design, circuit, kit, patterns.inputs_na, dies, workers, progress, scheduler, layout=chips.layout
    )
    numbers = tuple(pattern_numbers or range(1, len(patterns) + 1))
    seconds = time.perf_counter() - started
    return Simulation(design, cell, patterns, numbers, chips, z, measured, verification, enclosure, seconds)
