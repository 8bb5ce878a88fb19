"""The estimates of latency, energy and noise against the simulator, and the cells' stability.

    python experiments/benchmarks/timing.py latency
    python experiments/benchmarks/timing.py noise
    python experiments/benchmarks/timing.py stability compact matched sized
    python experiments/benchmarks/timing.py designs iris breast_cancer --patterns 3

`latency` and `noise` take small networks with random weights. The form and the constants of the latency
estimate were chosen on `--seed 0`. `designs` steps through the first patterns of a design's
test split; `--patterns 0` only estimates.
"""

import argparse
import time
from itertools import pairwise

import numpy as np
from scipy.stats import spearmanr

from dse import load_cell, load_design
from dse.api.inputs import resolve_cell, resolve_patterns
from dse.cell import CellModel
from dse.cell.circuit.placing import circuit_of
from dse.cell.dynamics.bench import Subject
from dse.cell.dynamics.measure import stable_part
from dse.chip.noise import output_noise_na
from dse.chip.timing import bandwidth_hz, estimate
from dse.data import Preprocessing
from dse.network import Design, Patterns, wire
from dse.network.design import CellRef
from dse.network.layers import Dense
from dse.signoff.simulate import kit_of
from dse.signoff.timing import simulate_timing
from dse.signoff.timing_noise import simulate_noise_na

# Widths, the place of each layer's size among the cell's, unit current in nA, storage, signed inputs.
NETWORKS = (
    ((3, 2), (0,), 200, "wired", False),
    ((3, 3), (2,), 30, "latch", True),
    ((2, 12), (1,), 100, "latch", False),
    ((1, 40), (2,), 150, "wired", False),
    ((3, 4, 2), (0, 0), 150, "wired", False),
    ((3, 4, 2), (2, 2), 150, "latch", False),
    ((4, 6, 3), (1, 1), 20, "wired", True),
    ((4, 4, 3), (0, 2), 60, "latch", True),
    ((16, 3, 2), (0, 1), 80, "wired", False),
    ((2, 16, 2), (1, 0), 40, "wired", False),
    ((2, 3, 14), (1, 2), 100, "wired", True),
    ((3, 4, 4, 2), (1, 1, 1), 120, "wired", False),
    ((2, 3, 3, 2), (2, 1, 0), 15, "latch", False),
    ((2, 3, 3, 3, 2), (0, 0, 0, 0), 50, "wired", True),
)


def network(cell: CellModel, seed: int, index: int, count: int) -> tuple[Design, Patterns]:
    widths, places, unit_na, storage, signed = NETWORKS[index]
    rng, sizes = np.random.default_rng([seed, index]), list(cell.sizes) or [None] * 3
    layers = [
        Dense(
            np.clip(np.round(rng.normal(1, 20 / inputs**0.5, (inputs, outputs))), -31, 31),
            rng.integers(0, 12, outputs),
            cell_size=sizes[place],
        )
        for (inputs, outputs), place in zip(pairwise(widths), places, strict=True)
    ]
    design = Design(
        tuple(layers),
        widths[:1],
        unit_na,
        Preprocessing.identity(widths[0]),
        tuple(map(str, range(widths[-1]))),
        CellRef.of(cell),
        name="-".join(map(str, widths)),
        storage=storage if cell.covers_builds else None,
        signed_inputs=signed,
    )
    inputs = np.clip(rng.normal(0 if signed else 0.6, 1, (count, widths[0])), -2 * signed, 2)
    return design, Patterns(inputs * unit_na, np.zeros(count, dtype=np.int64))


def described(design: Design) -> list[object]:
    sizes = "/".join(str(layer.cell_size) for layer in design.layers)
    return [design.name, sizes, design.storage, max(w.fan_out for w in wire(design)), design.unit_current_na]


def row(*values: object) -> None:
    print(
        "| " + " | ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in values) + " |", flush=True
    )


def latency(cell: CellModel, options: argparse.Namespace) -> None:
    row("design | sizes | storage | fan-out | unit, nA | simulated, µs | estimate | ratio | nJ | estimate")
    pairs = []
    for index in range(len(NETWORKS)):
        design, patterns = network(cell, options.seed, index, options.patterns)
        timing = simulate_timing(design, cell, patterns, workers=options.workers)
        if (guess := estimate(design, cell, patterns)) is None or timing.settling_us is None:
            raise SystemExit(f"{design.name}: {timing.problems or 'the cell has no timing data'}")
        pairs.append((timing.settling_us, guess.latency_us))
        row(*described(design), *pairs[-1], pairs[-1][1] / pairs[-1][0], timing.energy_nj, guess.energy_nj)
    ratios = np.divide(*np.transpose(pairs)[::-1])
    print(f"ratios {ratios.min():.2f} to {ratios.max():.2f}, rank correlation {spearmanr(pairs)[0]:.3f}")


def noise(cell: CellModel, options: argparse.Namespace) -> None:
    row("design | sizes | storage | fan-out | unit, nA | kHz | simulated, nA | least ratio | largest")
    for index in (1, 4, 6, 8, 11):
        design, patterns = network(cell, options.seed, index, options.patterns)
        hertz, inputs_na = bandwidth_hz(design, cell, patterns), patterns.inputs_na[:2]
        if hertz is None or (predicted := output_noise_na(design, cell, inputs_na, hertz)) is None:
            raise SystemExit("The cell has no noise data.")
        ratios = predicted / (simulated := simulate_noise_na(design, cell, inputs_na, hertz))
        row(*described(design), round(hertz / 1e3), simulated.mean(), ratios.min(), ratios.max())


def stability(cell: CellModel, options: argparse.Namespace) -> None:
    circuit = circuit_of(cell)
    for size in list(cell.sizes) or [None]:
        for stage in circuit.stages:
            _, found = stable_part(Subject(circuit, kit_of(cell), stage, size, options.workers))
            keys = "fan_out", "node_ff", "least_damping", "typical_us", "slowest_us"
            row(
                cell.name,
                size,
                stage,
                *map(found["figures"].get, keys),
                " ".join(found["problems"]) or "stable",
            )
            if "limit" in found:
                print(found["limit"]["beyond"])


def designs(options: argparse.Namespace) -> None:
    row("design | estimate, µs | nJ | CPU ms | patterns | simulated, µs | estimate | decision, µs | nJ")
    for name in options.names:
        design = load_design(name)
        patterns = resolve_patterns(design, cell := resolve_cell(design))
        estimate(design, cell, patterns.first(2))  # reads the tables
        started = time.process_time()
        guess = estimate(design, cell, patterns)
        figures = [
            guess and guess.latency_us,
            guess and guess.energy_nj,
            1e3 * (time.process_time() - started),
        ]
        if options.patterns:
            timing = simulate_timing(design, cell, patterns.first(options.patterns), workers=options.workers)
            figures += [options.patterns, timing.settling_us, timing.estimate_us, timing.decision_us]
            figures += [timing.energy_nj, *timing.problems]
        row(design.name, *figures)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["latency", "noise", "stability", "designs"])
    parser.add_argument("names", nargs="*", default=["sized"], help="cells, or designs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--patterns", type=int, default=4)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.what == "designs":
        designs(options)
        return
    for name in options.names:
        {"latency": latency, "noise": noise, "stability": stability}[options.what](load_cell(name), options)


if __name__ == "__main__":
    main()
