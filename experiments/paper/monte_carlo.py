"""The enclosure against transistor-level Monte Carlo: how many samples it holds, and what each costs."""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from tasks import ONE_SYMBOL, PAPER_CELL, SIGMAS, Effort, Task, cell, held_out_patterns, paper_design

from dse.arrays import Floats
from dse.kits import load_kit
from dse.network import Design, Patterns
from dse.signoff.simulate import simulate_design
from dse.spice.psp import compiled_model, compiled_static_model
from dse.verify import enclose, verify_patterns

WIDTH_PATTERNS = 10
ENCLOSURES = {
    "zonotope": (ONE_SYMBOL, "zonotope"),
    "the paper's way": (ONE_SYMBOL, "polyzonotope"),
    "with each cell's own residual": (PAPER_CELL, "polyzonotope"),
    "piecewise model, splitting": ("compact", "split"),
}


@dataclass(frozen=True, eq=False)
class Chips:
    """The paper's design of a task, simulated on the first patterns of the test split."""

    patterns: Patterns
    outputs_na: Floats  # (chip, pattern, output)
    z: Floats  # (chip, parameter)
    unconverged: int  # further chips, left out because a pattern of theirs did not converge
    cpu_seconds: float


@dataclass(frozen=True)
class Comparison:
    chips: int
    patterns: int
    unconverged: int
    simulation_seconds: float  # per pattern, for all chips
    verification_seconds: float  # per pattern, with one polynomial zonotope
    enclosed: dict[str, float]  # by enclosure: the share of (chip, pattern) with all outputs inside


@contextmanager
def simulations(tasks: Sequence[Task], effort: Effort, workers: int) -> Iterator[dict[Task, Future[Chips]]]:
    """Simulate the tasks one after another in the background, while the caller trains and verifies."""
    leaving = threading.Event()

    def go_on(done: int, total: int) -> None:
        if leaving.is_set():
            raise CancelledError

    # Operating points that an earlier run has stored would be counted as free.
    with tempfile.TemporaryDirectory() as empty, ThreadPoolExecutor(1) as pool:
        os.environ["DSE_SIMULATIONS"] = empty
        try:
            futures = {}
            for task in tasks:
                chips = effort.chips if task.small else effort.mnist_chips
                count = effort.patterns if task.small else effort.mnist_patterns
                if chips:
                    design = paper_design(task)
                    patterns = held_out_patterns(task, design).first(count)
                    futures[task] = pool.submit(_simulate, design, patterns, chips, workers, go_on)
            yield futures
        finally:
            leaving.set()
            pool.shutdown(cancel_futures=True)


def _simulate(
    design: Design, patterns: Patterns, chips: int, workers: int, progress: Callable[[int, int], None]
) -> Chips:
    source = load_kit().psp_source
    # The compiler is a child process too, and runs once on a machine.
    compiled_model(source)
    compiled_static_model(source)
    before = _simulator_seconds()
    result = simulate_design(
        design, cell(PAPER_CELL), patterns, samples=chips, sigmas=(1.0,), workers=workers, progress=progress
    )
    whole = result.converged.all(axis=1)
    seconds = _simulator_seconds() - before or result.seconds  # Windows does not count a child's time
    return Chips(patterns, result.outputs_na[whole], result.z[whole], int(np.sum(~whole)), seconds)


def compare(task: Task, chips: Chips, boxes: int) -> Comparison:
    design, enclosed = paper_design(task), {}
    for name, (cell_name, method) in ENCLOSURES.items():
        bounds = enclose(
            design, cell(cell_name), chips.patterns.inputs_na, SIGMAS[-1:], method=method, budget=boxes
        )
        inside = (bounds.lower_na <= chips.outputs_na) & (chips.outputs_na <= bounds.upper_na)
        if inside.size:
            enclosed[name] = float(inside.all(axis=-1).mean())
    return Comparison(
        chips=len(chips.z),
        patterns=len(chips.patterns),
        unconverged=chips.unconverged,
        simulation_seconds=chips.cpu_seconds / len(chips.patterns),
        verification_seconds=_verification_seconds(task, chips.patterns),
        enclosed=enclosed,
    )


def relative_widths(task: Task, boxes: int) -> dict[str, float]:
    """The median width of a 3σ output interval on the paper's model, as a multiple of the range reached."""
    design, model = paper_design(task), cell(ONE_SYMBOL)
    inputs_na = held_out_patterns(task, design).first(WIDTH_PATTERNS).inputs_na
    found = {
        method: enclose(design, model, inputs_na, SIGMAS[-1:], method=method, budget=boxes)
        for method in ("zonotope", "polyzonotope", "split")
    }
    reached = found["split"].reached_upper_na - found["split"].reached_lower_na
    return {method: float(np.median((b.upper_na - b.lower_na) / reached)) for method, b in found.items()}


def _verification_seconds(task: Task, patterns: Patterns) -> float:
    """One pattern a call, as the paper times it; a batch is quicker still."""
    design, model, times = paper_design(task), cell(ONE_SYMBOL), []
    for index in list(range(len(patterns))) * 5:
        single = Patterns(patterns.inputs_na[index : index + 1], patterns.labels[index : index + 1])
        before = time.process_time()
        verify_patterns(design, model, single, SIGMAS[-1:], method="polyzonotope", bounds=True)
        times.append(time.process_time() - before)
    return float(np.median(times))


def _simulator_seconds() -> float:
    """The CPU time of the simulators run so far, so that the number of workers does not count."""
    times = os.times()
    return times.children_user + times.children_system
