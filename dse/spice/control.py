"""The control block that takes a circuit through many operating points.

From a cold start Newton's method diverges at these currents. So a power-up transient finds the first
point, and every later one starts from the one before, which takes about a twentieth of the iterations.
Every result is a converged DC operating point; the transient is only its starting guess.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dse.arrays import Floats
from dse.spice.deck import assignments, mismatch_lines, node_names
from dse.spice.kit import MISMATCH_TERMS, Kit
from dse.spice.netlist import Device, Element

NOMINAL_TEMPERATURE_C = 27.0
LONGEST_STEP_V = 0.03
# The simulator starts an operating point at zero volts, and holds the nodes at the guess for so many
# iterations. It also reports convergence while they are held, with the guess as the result. So as many
# iterations in a row must converge: the first never does, which makes the last a free one.
HELD_ITERATIONS = 3
OPTIONS = (
    f"options reltol=1e-3 gshunt=1e-12 op_nsiter={HELD_ITERATIONS} nr_conviter=1 op_itl=30 op_itlcont=30 "
    'op_homotopy=["gshunt"] homotopy_gminsteps=0 tran_method="euler" tran_minpts=0'
)
_QUICK, _CAREFUL = "tran_lteratio=1e9 tran_redofactor=0", "tran_lteratio=100 tran_redofactor=2.5"


@dataclass(frozen=True, eq=False)
class Bench:
    """A flat circuit. Its results are the currents of the voltage sources `probes`, then `nodes`' volts."""

    devices: Sequence[Device]
    probes: Sequence[str]
    temperature_c: float = NOMINAL_TEMPERATURE_C
    nodes: Sequence[str] = ()

    @property
    def vectors(self) -> list[str]:
        """The names of its results in a raw file."""
        numbers = {device.name: index for index, device in enumerate(self.devices)}
        names = node_names(self.devices) if self.nodes else {}
        return [
            *(f"d{numbers[probe]}:flow(br)" for probe in self.probes),
            *(names[node] for node in self.nodes),
        ]


@dataclass(frozen=True, eq=False)
class Die:
    """The values (parameter,) of the kit's parameters, and the seed of the mismatch draws, if any."""

    process: Floats
    mismatch_seed: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Stimulus:
    """Amperes by current source. `swept` also steps through `steps`, best from large to small."""

    currents: Mapping[str, float] = field(default_factory=dict)
    swept: str | None = None
    steps: tuple[float, ...] = ()

    @property
    def points(self) -> int:
        return len(self.steps) or 1

    @property
    def repeats(self) -> int:
        """How many points its raw file has before the results."""
        return int(self.swept is not None)

    def at(self, point: int) -> "Stimulus":
        return self if self.swept is None else Stimulus({**self.currents, self.swept: self.steps[point]})


@dataclass(frozen=True, eq=False)
class Start:
    """A sample, and a guess of its voltages (node,)."""

    stimulus: Stimulus
    die: Die
    volts: Floats


def control_lines(
    bench: Bench, kit: Kit, stimulus: Stimulus, dies: Sequence[Die], careful: bool = False, first: int = 0
) -> list[str]:
    """Die i writes `r{first + i}.raw`, or leaves it out or short if it does not converge."""
    names = {device.name: f"d{index}" for index, device in enumerate(bench.devices)}
    currents = stimulus.at(0).currents
    sources = [
        (names[device.name], device.kind, currents.get(device.name, device.value))
        for device in bench.devices
        if isinstance(device, Element) and device.kind in "vi" and (device.value or device.name in currents)
    ]
    lines = [f"{OPTIONS} {_CAREFUL if careful else _QUICK} temp={bench.temperature_c:.6f}"]
    for number, die in enumerate(dies, first):
        if number > first:
            for stop, process in enumerate(_on_the_way(kit, dies[number - first - 1].process, die.process)):
                lines += [
                    _process(kit, process),
                    f'analysis w{number}_{stop} op nodeset="last" store="last" write=0',
                ]
        lines += _die(bench, kit, die)
        if number == first:
            lines += _power_up(sources, careful, number)
            lines.append(f"options nr_conviter={HELD_ITERATIONS}")
        if stimulus.swept is None:
            lines.append(f'analysis r{number} op nodeset="last" store="last"')
            continue
        values = ",".join(f"{step:.12e}" for step in (stimulus.steps[0], *stimulus.steps))
        lines += [
            f'analysis s{number} op nodeset="last" store="last" write=0',
            "options nr_conviter=1",  # only the first point is held, and it is simulated twice
            f'sweep step instance="{names[stimulus.swept]}" parameter="dc" values=[{values}]',
            f'analysis r{number} op nodeset="last"',
            f"options nr_conviter={HELD_ITERATIONS}",
        ]
    return lines


def guessed_lines(
    bench: Bench, kit: Kit, nodes: Sequence[str], starts: Sequence[Start], settle: bool
) -> list[str]:
    """Start i writes `r{i}.raw`, if it converges. With `settle`, a transient runs from the guess first."""
    names = {device.name: f"d{index}" for index, device in enumerate(bench.devices)}
    lines = [f"{OPTIONS} {_QUICK} temp={bench.temperature_c:.6f}"]
    for number, start in enumerate(starts):
        if not number or start.die is not starts[number - 1].die:
            lines += _die(bench, kit, start.die)
        if not number or start.stimulus is not starts[number - 1].stimulus:
            for source, amperes in start.stimulus.currents.items():
                lines.append(f'alter instance("{names[source]}") {assignments({"dc": amperes})}')
        pairs = (f'"{node}",{volts:.6f}' for node, volts in zip(nodes, start.volts.tolist(), strict=True))
        guess = "{" + ",".join(pairs) + "}"
        if settle:
            lines.append("options nr_conviter=1")
            lines.append(
                f'analysis t{number} tran stop=1 step=1u icmode="uic" ic={guess} store="s{number}" write=0'
            )
            guess = f'"s{number}"'
        lines += [f"options nr_conviter={HELD_ITERATIONS}", f"analysis r{number} op nodeset={guess}"]
    return lines


def tour(kit: Kit, dies: Sequence[Die]) -> list[int]:
    """An order in which each die is like the one before, and thresholds mostly fall.

    When a threshold rises, Newton's method extrapolates an exponential and overshoots.
    """
    volts = kit.thresholds_v(np.array([die.process for die in dies]))
    order, free = [int(volts[:, 0].argmax())], np.ones(len(dies), dtype=bool)
    for _ in dies[1:]:
        free[order[-1]] = False
        distance = np.abs(volts - volts[order[-1]]).max(axis=1)
        order.append(int(np.where(free, distance - volts[:, 0], np.inf).argmin()))
    return order


def _on_the_way(kit: Kit, start: Floats, end: Floats) -> Floats:
    """(stop, parameter): processes between two dies that are too far apart for one step."""
    steps = int(np.abs(kit.thresholds_v(end) - kit.thresholds_v(start)).max() / LONGEST_STEP_V) + 1
    return np.linspace(start, end, steps + 1)[1:-1]


def _die(bench: Bench, kit: Kit, die: Die) -> list[str]:
    if die.mismatch_seed is None:
        return [_process(kit, die.process)]
    draws = np.random.default_rng(die.mismatch_seed).standard_normal(
        (len(bench.devices), len(MISMATCH_TERMS))
    )
    return [_process(kit, die.process), *mismatch_lines(bench.devices, kit, draws)]


def _process(kit: Kit, values: Floats) -> str:
    return f"var {assignments(dict(zip(kit.parameters, values, strict=True)))}"


def deck_text(circuit: Sequence[str], control: Sequence[str]) -> str:
    return "\n".join([*circuit, "control", *control, "endc", ""])


def _power_up(sources: Sequence[tuple[str, str, float]], careful: bool, number: int) -> list[str]:
    """The supplies rise in 1 µs and the currents in 100 µs; then all settles."""
    lines = [
        f'alter instance("{name}") type="pulse" val0=0 {assignments({"val1": value, "dc": value})} '
        f"rise={'1u' if kind == 'v' else '100u'} width=1k"
        for name, kind, value in sources
    ]
    lines.append(f'analysis up{number} tran stop={100 if careful else 1} step=1u store="last" write=0')
    return lines + [f'alter instance("{name}") type="dc"' for name, _, _ in sources]
