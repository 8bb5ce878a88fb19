"""Many operating points by Newton's method alone, which the static transistor model keeps in small steps."""

from collections.abc import Sequence

from dse.spice.bench import Bench, Die, Stimulus, source_values
from dse.spice.kit import Kit
from dse.spice.simulators.vacask.control import die_lines, nodeset, source_lines
from dse.spice.simulators.vacask.deck import assignments
from dse.spice.static_model import LIMITS, Attempt

# Nodes are held in the first iteration only, which never counts as converged.
OPTIONS = 'options reltol=1e-4 gshunt=1e-12 op_nsiter=1 op_homotopy=["gshunt"] homotopy_gminsteps=0'
COLD_STARTS = 2  # with only one, its failure would leave a whole run without a start


def newton_lines(
    bench: Bench, kit: Kit, samples: Sequence[tuple[Stimulus, Die]], attempt: Attempt
) -> list[str]:
    """Sample i writes `r{i}.raw`, or leaves it out or short if it does not converge.

    Either all dies have mismatch or none.
    """
    cold = nodeset(attempt.cold(bench))
    lines = [f"{OPTIONS} op_itl={attempt.iterations} op_itlcont={attempt.iterations}"]
    lines.append("options nr_bypass=1")  # early layers and idle branches come to rest first
    before: dict[str, float] = {}
    for number, (stimulus, die) in enumerate(samples):
        if not number or die is not samples[number - 1][1]:
            lines += [
                f"var {assignments(dict(zip(LIMITS, attempt.limits(bench, die), strict=True)))}",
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
