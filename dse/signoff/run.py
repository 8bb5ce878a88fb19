"""Operating points of a whole network, for given chips and input currents."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import flatten
from dse.cell.circuit.placing import DROP, CellCircuit
from dse.chip.names import input_source, output_ammeter
from dse.chip.netlist import chip_netlist, connected_inputs, network_netlist, references
from dse.errors import DseError
from dse.layout.chip import ChipLayout
from dse.network import Design
from dse.progress import Progress
from dse.signoff.whole_chip import classes_of, whole_bench, whole_stimulus
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import NANO, Instance
from dse.spice.solve import solve

MAX_TRANSISTORS = 1_000_000  # the simulator needs about 8 kB for each
MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Measured:
    """NaN marks a sample that did not converge."""

    outputs_na: Floats  # (chip, pattern, output)
    supply_na: Floats  # (chip, pattern): all that the rails, the inputs and the references deliver
    retried: int
    reused: int
    classes: Ints | None = None  # (chip, pattern): of a whole chip's pins; −1 where they name none


def device_count(design: Design, circuit: CellCircuit) -> int:
    """How many transistors the simulator has to evaluate; parallel ones count once."""
    placed = chip_netlist(design, circuit, latches=False).subcircuits[-1].parts
    parts = [part for part in placed if isinstance(part, Instance)]
    uses, examples = Counter(part.subcircuit for part in parts), {part.subcircuit: part for part in parts}
    return sum(count * len(circuit.transistors(examples[name])) for name, count in uses.items())


def network_bench(
    design: Design,
    circuit: CellCircuit,
    dies: Sequence[Die] = (),
    core: bool = False,
    latches: bool = False,
    wires: bool = False,
    layout: ChipLayout | None = None,
) -> Bench:
    """Its probes are the outputs, then the rails. It has a source for a drop if one of the `dies` sets it.

    It is the whole chip if the cell has a periphery, unless only its `core` is asked for. Every simulation of
    a design gets its devices here. `latches` and `wires` are those of `whole_bench`. The wires of a `layout`
    take the place of that estimate.
    """
    if (count := device_count(design, circuit)) > MAX_TRANSISTORS:
        raise DseError(
            f"The network has {count:,} transistors; simulation is limited to {MAX_TRANSISTORS:,}."
        )
    drop = any(DROP in die.sources for die in dies)
    if circuit.settings.periphery and not core:
        bench = whole_bench(design, circuit, drop, latches, wires and layout is None)
    else:
        probes = [*map(output_ammeter, range(design.outputs)), *(rail.name for rail in circuit.rails())]
        parts = network_netlist(design, circuit).parts
        bench = flatten(circuit, circuit.with_drop(parts) if drop else parts, probes)
    return bench if layout is None else replace(bench, devices=layout.parasitics.added_to(bench.devices))


def stimulus(inputs_na: Floats) -> Stimulus:
    """(input,). A bench has no source for an input that is not connected, and ignores its current."""
    return Stimulus(
        {input_source(index): amperes for index, amperes in enumerate((inputs_na * NANO).tolist())}
    )


def stimuli_of(design: Design, circuit: CellCircuit, inputs_na: Floats, core: bool = False) -> list[Stimulus]:
    """(pattern, line), for `network_bench`."""
    whole = circuit.settings.periphery and not core
    return [whole_stimulus(design, circuit, row) if whole else stimulus(row) for row in inputs_na]


def entering_na(design: Design, inputs_na: Floats) -> Floats:
    """(pattern, line) → (pattern,): what analog inputs bring. It counts as drawn from the supply."""
    return np.asarray(
        np.maximum(inputs_na[:, connected_inputs(design)], 0).sum(axis=1) * (not design.input_bits)
    )


def measure(
    design: Design,
    circuit: CellCircuit,
    kit: Kit,
    inputs_na: Floats,
    dies: Sequence[Die],
    workers: int | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    core: bool = False,
    layout: ChipLayout | None = None,
) -> Measured:
    bench = network_bench(design, circuit, dies, core, layout=layout)
    stimuli = stimuli_of(design, circuit, inputs_na, core)
    solution = solve(bench, kit, stimuli, dies, workers=workers, scheduler=scheduler, progress=progress)
    currents_a, pins_v = np.split(np.concatenate(solution.currents_a, axis=1), [len(bench.probes)], axis=2)
    currents_na = currents_a / NANO
    if np.isnan(currents_na).all():
        raise DseError(
            "No simulation of the network converged. Check that the input currents are within the cell's "
            "range, and the temperature and supply."
        )
    outputs_na, rails_na = np.split(currents_na, [design.outputs], axis=2)
    if bench.nodes:
        supply_v = circuit.supply_v + np.array([die.supply_shift_v for die in dies])[:, None, None]
        drawn_na = entering_na(design, inputs_na) - rails_na.sum(axis=2)
        return Measured(outputs_na, drawn_na, solution.retried, solution.reused, classes_of(pins_v, supply_v))
    references_na = sum(source.value for source in references(design, circuit)) / NANO
    delivered = np.maximum(-rails_na, 0).sum(axis=2) + entering_na(design, inputs_na) + references_na
    return Measured(outputs_na, delivered, solution.retried, solution.reused)
