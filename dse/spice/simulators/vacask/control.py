"""The control lines that bring the kit's whole transistor model to an operating point.

With that model Newton's method diverges from a cold start. So it starts from a power-up transient, or from
the voltages that `newton` found. Every result is a converged DC operating point.
"""

from collections.abc import Mapping, Sequence

from dse.arrays import Floats
from dse.spice.bench import Bench, Die, Start, Stimulus, source_values
from dse.spice.kit import Kit
from dse.spice.netlist import Passive, Transistor
from dse.spice.simulators.vacask.deck import assignments

# The simulator starts an operating point at zero volts, and holds the nodes at the guess for so many
# iterations. It also reports convergence while they are held, with the guess as the result. So as many
# iterations in a row must converge: the first never does, which makes the last a free one.
HELD_ITERATIONS = 6
OPTIONS = (
    f"options reltol=1e-3 gshunt=1e-12 op_nsiter={HELD_ITERATIONS} nr_conviter=1 op_itl=30 op_itlcont=30 "
    'op_homotopy=["gshunt"] homotopy_gminsteps=0 tran_method="euler" tran_minpts=0'
)
_QUICK, _CAREFUL = "tran_lteratio=1e9 tran_redofactor=0", "tran_lteratio=100 tran_redofactor=2.5"


def control_lines(
    bench: Bench, kit: Kit, stimulus: Stimulus, dies: Sequence[Die], careful: bool = False, first: int = 0
) -> list[str]:
    """Die i is powered up, with a stimulus's first point. If it converges, it writes `r{first + i}.raw`.

    The last operating point is stored as "last".
    """
    lines = []
    for number, die in enumerate(dies, first):
        lines += [f"{OPTIONS} {_CAREFUL if careful else _QUICK}", *die_lines(bench, kit, die)]
        lines += _power_up(bench, source_values(bench, stimulus, die), careful, number)
        lines.append(f"options nr_conviter={HELD_ITERATIONS}")
        lines.append(f'analysis r{number} op nodeset="last" store="last"')
    return lines


def guessed_lines(bench: Bench, kit: Kit, start: Start) -> list[str]:
    """If it converges, the operating point near `start` is written to `r0.raw`, and stored as "last"."""
    return [
        f"{OPTIONS} {_QUICK}",
        *die_lines(bench, kit, start.die),
        *source_lines(bench, source_values(bench, start.stimulus, start.die)),
        f"options nr_conviter={HELD_ITERATIONS}",
        f'analysis r0 op nodeset={nodeset(start.volts)} store="last"',
    ]


def nodeset(volts: Floats) -> str:
    """`volts` is (node,), in the order of `inner_nodes`."""
    return "{" + ",".join(f'"n{node}",{value:.6f}' for node, value in enumerate(volts.tolist(), 1)) + "}"


def die_lines(bench: Bench, kit: Kit, die: Die) -> list[str]:
    """Its process, temperature and mismatch. Its supply is among `source_values`."""
    lines = [
        f"var {assignments(dict(zip(kit.parameters, die.process, strict=True)))}",
        f"options temp={die.temperature_on(bench):.6f}",
    ]
    draws, altered = die.draws_on(bench), list[tuple[int, dict[str, float]]]()
    for index, device in enumerate(bench.devices):
        draw = None if draws is None else draws[index]
        if isinstance(device, Transistor) and device.mismatch and draw is not None:
            altered.append((index, kit.mismatched(device, die, draw)))
        elif isinstance(device, Passive):
            value = kit.passive_value(device, die, die.temperature_on(bench), draw)
            if device.kind == "r" or value != device.value:  # no capacitor counts in a run of many dies
                altered.append((index, {device.kind: value}))
    return lines + [f'alter instance("d{index}") {assignments(values)}' for index, values in altered]


def source_lines(bench: Bench, values: Mapping[str, float]) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") {assignments({"dc": value})}'
        for name, value in values.items()
    ]


def deck_text(circuit: Sequence[str], control: Sequence[str]) -> str:
    return "\n".join([*circuit, "control", *control, "endc", ""])


def _power_up(bench: Bench, values: Mapping[str, float], careful: bool, number: int) -> list[str]:
    """The supplies rise in 1 µs and the currents in 100 µs; then all settles."""
    moving = [name for name, value in values.items() if value or bench.sources[name].value]
    lines = [
        f'alter instance("d{bench.numbers[name]}") type="pulse" val0=0 '
        f"{assignments({'val1': values[name], 'dc': values[name]})} "
        f"rise={'1u' if bench.sources[name].kind == 'v' else '100u'} width=1k"
        for name in moving
    ]
    lines.append(f'analysis up{number} tran stop={100 if careful else 1} step=1u store="last" write=0')
    return lines + [f'alter instance("d{bench.numbers[name]}") type="dc"' for name in moving]
