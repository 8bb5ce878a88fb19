"""What is simulated, and the control lines that bring the kit's whole transistor model to an operating point.

With that model Newton's method diverges from a cold start. So it starts from a power-up transient, or from
the voltages that `limited` found. Every result is a converged DC operating point.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dse.arrays import Floats
from dse.spice.deck import assignments, mismatch_lines, node_names, resistor_lines
from dse.spice.kit import MISMATCH_TERMS, Kit
from dse.spice.netlist import Device, Element

NOMINAL_TEMPERATURE_C = 27.0
# The simulator starts an operating point at zero volts, and holds the nodes at the guess for so many
# iterations. It also reports convergence while they are held, with the guess as the result. So as many
# iterations in a row must converge: the first never does, which makes the last a free one.
HELD_ITERATIONS = 6
OPTIONS = (
    f"options reltol=1e-3 gshunt=1e-12 op_nsiter={HELD_ITERATIONS} nr_conviter=1 op_itl=30 op_itlcont=30 "
    'op_homotopy=["gshunt"] homotopy_gminsteps=0 tran_method="euler" tran_minpts=0'
)
_QUICK, _CAREFUL = "tran_lteratio=1e9 tran_redofactor=0", "tran_lteratio=100 tran_redofactor=2.5"


@dataclass(frozen=True, eq=False)
class Bench:
    """A flat circuit. Its results are the currents of the voltage sources `probes`, then `nodes`' volts.

    `supplies` names the voltage sources that move with a die's supply.
    """

    devices: Sequence[Device]
    probes: Sequence[str]
    temperature_c: float = NOMINAL_TEMPERATURE_C
    nodes: Sequence[str] = ()
    supplies: Sequence[str] = ()

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Device `name` is `d{numbers[name]}` in a deck."""
        return {device.name: index for index, device in enumerate(self.devices)}

    @cached_property
    def sources(self) -> dict[str, Element]:
        return {d.name: d for d in self.devices if isinstance(d, Element) and d.kind in "vi"}

    @cached_property
    def vectors(self) -> list[str]:
        """The names of its results in a raw file."""
        names = node_names(self.devices) if self.nodes else {}
        return [
            *(f"d{self.numbers[probe]}:flow(br)" for probe in self.probes),
            *(names[node] for node in self.nodes),
        ]


@dataclass(frozen=True, eq=False)
class Die:
    """The values (parameter,) of the kit's parameters, and the seed of the mismatch draws, if any.

    Without a temperature it has the bench's. `supply_shift_v` is added to each of the bench's `supplies`.
    """

    process: Floats
    mismatch_seed: tuple[int, ...] | None = None
    temperature_c: float | None = None
    supply_shift_v: float = 0.0

    def temperature_on(self, bench: Bench) -> float:
        return float(bench.temperature_c if self.temperature_c is None else self.temperature_c)


@dataclass(frozen=True)
class Stimulus:
    """Amperes by current source. `swept` also steps through `steps`, best from large to small."""

    currents: Mapping[str, float] = field(default_factory=dict)
    swept: str | None = None
    steps: tuple[float, ...] = ()

    @property
    def points(self) -> int:
        return len(self.steps) or 1

    def at(self, point: int) -> "Stimulus":
        return self if self.swept is None else Stimulus({**self.currents, self.swept: self.steps[point]})


@dataclass(frozen=True, eq=False)
class Start:
    """A sample, and its voltages (node,) in the order of `inner_nodes`."""

    stimulus: Stimulus
    die: Die
    volts: Floats


def inner_nodes(bench: Bench) -> list[str]:
    """All of its nodes but ground."""
    return list(node_names(bench.devices))[1:]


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
    draws = None
    if die.mismatch_seed is not None:
        shape = len(bench.devices), len(MISMATCH_TERMS)
        draws = np.random.default_rng(die.mismatch_seed).standard_normal(shape)
        lines += mismatch_lines(bench.devices, kit, draws)
    return lines + resistor_lines(bench.devices, kit, die.process, die.temperature_on(bench), draws)


def source_values(bench: Bench, stimulus: Stimulus, die: Die) -> dict[str, float]:
    """Every source's volts or amperes, at the stimulus's first point."""
    if die.supply_shift_v and not bench.supplies:
        raise ValueError("A die has a supply shift, but its bench names no supplies.")
    values = {name: source.value for name, source in bench.sources.items()}
    values |= {name: values[name] + die.supply_shift_v for name in bench.supplies}
    currents = stimulus.at(0).currents
    return {name: currents.get(name, value) for name, value in values.items()}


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
