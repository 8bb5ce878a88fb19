"""What is simulated: a circuit, the chip that it is on, and its input currents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dse.arrays import Floats
from dse.spice.netlist import GROUND, Device, Element

NOMINAL_TEMPERATURE_C = 27.0
MISMATCH_TERMS = 4  # draws for each device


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

    @property
    def results(self) -> int:
        return len(self.probes) + len(self.nodes)


@dataclass(frozen=True, eq=False)
class Die:
    """The values (parameter,) of the kit's parameters, and the seed of the mismatch draws, if any.

    Without a temperature it has the bench's. `supply_shift_v` is added to each of the bench's `supplies`.
    `Kit.die` makes those that lie on a corner of the transistors, or of the resistors and capacitors.

    `draws` gives mismatch in σ, by the pairs of `Kit.mismatch_pairs`. Any other pair has its seeded draw,
    or none. `sources` replaces the bench's volts or amperes by name; a stimulus replaces them in turn.
    """

    process: Floats
    mismatch_seed: tuple[int, ...] | None = None
    temperature_c: float | None = None
    supply_shift_v: float = 0.0
    corner: str | None = None
    passive_corner: str | None = None
    draws: Mapping[tuple[str, int], float] | None = None
    sources: Mapping[str, float] = field(default_factory=dict)

    @property
    def has_mismatch(self) -> bool:
        return self.mismatch_seed is not None or self.draws is not None

    def temperature_on(self, bench: Bench) -> float:
        return float(bench.temperature_c if self.temperature_c is None else self.temperature_c)

    def draws_on(self, bench: Bench) -> Floats | None:
        """(device, MISMATCH_TERMS), in σ. Every simulator gets the same."""
        if not self.has_mismatch:
            return None
        found = np.zeros((len(bench.devices), MISMATCH_TERMS))
        if self.mismatch_seed is not None:
            found = np.random.default_rng(self.mismatch_seed).standard_normal(found.shape)
        for (device, term), sigmas in (self.draws or {}).items():
            found[bench.numbers[device], term] = sigmas
        return found

    def identity_on(self, bench: Bench) -> str:
        """All of it that decides a result."""
        named = [
            sorted((key, float(v)) for key, v in each.items()) for each in (self.draws or {}, self.sources)
        ]
        chip = [
            self.process.tolist(),
            self.mismatch_seed,
            self.temperature_on(bench),
            float(self.supply_shift_v),
        ]
        return repr([chip, self.corner, self.passive_corner, self.has_mismatch, named])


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


def node_names(devices: Sequence[Device]) -> dict[str, str]:
    """Nodes are numbered, so that no name of a user's reaches the simulator."""
    nodes = dict.fromkeys([GROUND, *(node for device in devices for node in device.nodes)])
    return {node: f"n{number}" if number else GROUND for number, node in enumerate(nodes)}


def source_values(bench: Bench, stimulus: Stimulus, die: Die) -> dict[str, float]:
    """Every source's volts or amperes, at the stimulus's first point."""
    if die.supply_shift_v and not bench.supplies:
        raise ValueError("A die has a supply shift, but its bench names no supplies.")
    if unknown := die.sources.keys() - bench.sources.keys():
        raise ValueError(f"A die sets the source {min(unknown)}, which its bench lacks.")
    values = {name: die.sources.get(name, source.value) for name, source in bench.sources.items()}
    values |= {name: values[name] + die.supply_shift_v for name in bench.supplies}
    currents = stimulus.at(0).currents
    return {name: currents.get(name, value) for name, value in values.items()}
