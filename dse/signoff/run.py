"""Operating points of a whole network, for given chips and input currents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cell.circuit import CellCircuit
from dse.errors import DseError
from dse.network import Design, wire
from dse.progress import Progress
from dse.signoff.guess import SECONDS_PER_DIE, NetworkGuesser
from dse.signoff.netlist import input_source, network_netlist, output_ammeter
from dse.spice.control import NOMINAL_TEMPERATURE_C, Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import NANO
from dse.spice.solve import default_workers, estimate_seconds, solve

MAX_TRANSISTORS = 1_000_000  # the simulator needs about 12 kB for each
MAX_SAMPLES = 1_000_000
GUESS_FROM_TRANSISTORS = 30_000  # below this, a power-up costs less than the guesses


@dataclass(frozen=True)
class Conditions:
    """A cell model holds at the defaults alone. None is the cell's own supply."""

    temperature_c: float = NOMINAL_TEMPERATURE_C
    supply_v: float | None = None

    def __post_init__(self) -> None:
        if not -55 <= self.temperature_c <= 150:
            raise DseError(f"The temperature must be from -55 to 150 °C, not {self.temperature_c:g}.")
        if self.supply_v is not None and not 0.3 <= self.supply_v <= 1.65:
            raise DseError(f"The kit's transistors take a supply of 0.3 to 1.65 V, not {self.supply_v:g}.")


@dataclass(frozen=True, eq=False)
class Measured:
    """NaN marks a sample that did not converge."""

    outputs_na: Floats  # (chip, pattern, output)
    supply_na: Floats  # (chip, pattern): all that the rails, the inputs and the references deliver
    retried: int
    reused: int


def device_count(design: Design, circuit: CellCircuit) -> int:
    """About how many transistors the simulator has to evaluate; parallel ones count once."""
    count = 0
    for wiring in wire(design):
        count += wiring.inputs * len(circuit.transistors(circuit.front(wiring.stage, "x", "n")))
        cells = len(wiring.register) + wiring.outputs * (wiring.bias_register is not None)
        count += cells * len(circuit.transistors(circuit.cell(wiring.stage, "x", "x", "n", 0)))
    return count


def expected_seconds(
    transistors: int, patterns: int, chips: int, mismatch: bool, workers: int | None
) -> float:
    workers, guessed = workers or default_workers(), transistors >= GUESS_FROM_TRANSISTORS
    guessing = guessed * SECONDS_PER_DIE * (4 + chips / workers)  # the donors' power-ups cost about four dies
    return guessing + estimate_seconds(transistors, patterns, chips, workers, mismatch, guessed)


def network_bench(design: Design, circuit: CellCircuit, conditions: Conditions) -> Bench:
    """Its probes are the outputs, then the rails."""
    if (count := device_count(design, circuit)) > MAX_TRANSISTORS:
        raise DseError(
            f"The network has {count:,} transistors; simulation is limited to {MAX_TRANSISTORS:,}."
        )
    probes = [*map(output_ammeter, range(design.outputs)), *(rail.name for rail in circuit.rails())]
    return Bench(
        network_netlist(design, circuit, conditions.supply_v).devices(), probes, conditions.temperature_c
    )


def stimulus(inputs_na: Floats) -> Stimulus:
    return Stimulus(
        {input_source(index): amperes for index, amperes in enumerate((inputs_na * NANO).tolist())}
    )


def measure(
    design: Design,
    circuit: CellCircuit,
    kit: Kit,
    inputs_na: Floats,
    dies: Sequence[Die],
    conditions: Conditions,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Measured:
    bench = network_bench(design, circuit, conditions)
    guesser = None
    if device_count(design, circuit) >= GUESS_FROM_TRANSISTORS:
        guesser = NetworkGuesser(
            design, circuit, kit, inputs_na, conditions.temperature_c, conditions.supply_v
        )
    stimuli = list(map(stimulus, inputs_na))
    solution = solve(bench, kit, stimuli, dies, workers=workers, progress=progress, guesser=guesser)
    currents_na = np.concatenate(solution.currents_a, axis=1) / NANO
    if np.isnan(currents_na).all():
        raise DseError(
            "No simulation of the network converged. Check that the input currents are within the cell's "
            "range, and the temperature and supply."
        )
    outputs_na, rails_na = np.split(currents_na, [design.outputs], axis=2)
    references_na = sum(wiring.bias_reference_na for wiring in wire(design)) * ("bias" in circuit.stages)
    delivered = np.maximum(-rails_na, 0).sum(axis=2) + np.maximum(inputs_na, 0).sum(axis=1) + references_na
    return Measured(outputs_na, delivered, solution.retried, solution.reused)
