"""Many operating points by Newton's method alone, which the static transistor model keeps in small steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.spice.bench import Bench, Die, Stimulus, inner_nodes, source_values
from dse.spice.kit import Kit
from dse.spice.simulators.vacask.control import die_lines, nodeset, source_lines
from dse.spice.simulators.vacask.deck import assignments
from dse.spice.static_model import LIMITS

# Nodes are held in the first iteration only, which never counts as converged.
OPTIONS = 'options reltol=1e-4 gshunt=1e-12 op_nsiter=1 op_homotopy=["gshunt"] homotopy_gminsteps=0'
COLD_STARTS = 2  # with only one, its failure would leave a whole run without a start


@dataclass(frozen=True)
class Attempt:
    """One way to run Newton's method. Where it circles with one, it mostly converges with another."""

    step_v: float
    iterations: int
    beyond_rails_v: float = 0.3
    start: float = 0.5  # of the way from the lowest rail to the highest
    warm: bool = False  # after COLD_STARTS, each sample starts from the last that converged


ATTEMPTS = (
    Attempt(0.11, 60, warm=True),
    Attempt(0.08, 120),
    Attempt(0.05, 200, start=0.4),
    Attempt(0.023, 400, beyond_rails_v=1.0, start=0.6),
)


def newton_lines(
    bench: Bench, kit: Kit, samples: Sequence[tuple[Stimulus, Die]], attempt: Attempt
) -> list[str]:
    """Sample i writes `r{i}.raw`, or leaves it out or short if it does not converge.

    Either all dies have mismatch or none.
    """
    rails = [0.0, *(source.value for source in bench.sources.values() if source.kind == "v")]
    low, high = min(rails), max(rails)
    cold = nodeset(np.full(len(inner_nodes(bench)), low + attempt.start * (high - low)))
    lines = [f"{OPTIONS} op_itl={attempt.iterations} op_itlcont={attempt.iterations}"]
    if all(stimulus.swept is None for stimulus, _ in samples):
        lines.append("options nr_bypass=1")  # early layers come to rest first; a sweep gains nothing
    before: dict[str, float] = {}
    for number, (stimulus, die) in enumerate(samples):
        if not number or die is not samples[number - 1][1]:
            beyond = attempt.beyond_rails_v
            limits = attempt.step_v, low - beyond, high + die.supply_shift_v + beyond
            lines += [
                f"var {assignments(dict(zip(LIMITS, limits, strict=True)))}",
                *die_lines(bench, kit, die),
            ]
        values = source_values(bench, stimulus, die)
        lines += source_lines(bench, {name: v for name, v in values.items() if before.get(name) != v})
        before, start = values, '"last"' if number >= COLD_STARTS and attempt.warm else cold
        if stimulus.swept is None:
            lines.append(f'analysis r{number} op nodeset={start} store="last"')
            continue
        steps = ",".join(f"{step:.12e}" for step in stimulus.steps)
        lines += [
            f'sweep step instance="d{bench.numbers[stimulus.swept]}" parameter="dc" values=[{steps}]',
            f'analysis r{number} op nodeset={start} store="last"',
        ]
        del before[stimulus.swept]
    return lines
