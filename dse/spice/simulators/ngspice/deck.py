"""A circuit on one die, in ngspice's syntax. Each distinct size of transistor has one card."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Bench, Die, inner_nodes, node_names
from dse.spice.netlist import GROUND, Element, Passive, Transistor
from dse.spice.psp import compiled_model, compiled_static_model
from dse.spice.simulators.interface import Problem
from dse.spice.simulators.ngspice.run import OLDEST_WITH_KLU, release_number, run_deck
from dse.spice.simulators.process import Raw
from dse.spice.static_model import ALARM, LIMITS


@dataclass(frozen=True, eq=False)
class Circuit:
    """Device i is named by its letter and i, and node i is `n{i}`.

    With `limits`, the values of LIMITS, PSP is the model for operating points. `draws` replace the die's.
    """

    problem: Problem
    die: Die
    limits: tuple[float, float, float] | None = None
    draws: Floats | None = None

    @property
    def bench(self) -> Bench:
        return self.problem.bench

    @cached_property
    def nodes(self) -> dict[str, str]:
        return node_names(self.bench.devices)

    @cached_property
    def node_vectors(self) -> list[str]:
        """In the order of `inner_nodes`."""
        return [f"v({self.nodes[node]})" for node in inner_nodes(self.bench)]

    @cached_property
    def result_vectors(self) -> list[str]:
        probes = (f"i({self.name(probe)})" for probe in self.bench.probes)
        return [*probes, *(f"v({self.nodes[node]})" for node in self.bench.nodes)]

    def name(self, device: str) -> str:
        number = self.bench.numbers[device]
        part = self.bench.devices[number]
        letter = "m" if self.problem.kit.psp_source is None else "np"
        return f"{letter if isinstance(part, Transistor) else part.kind}{number}"

    def ends(self, source: str) -> str:
        return " ".join(self.nodes[node] for node in self.bench.sources[source].nodes)

    def sources(self, values: Mapping[str, float | str]) -> list[str]:
        """A text is a waveform."""
        return [
            f"{self.name(name)} {self.ends(name)} {value if isinstance(value, str) else f'dc {value:.12e}'}"
            for name, value in values.items()
        ]

    def started(self, card: str, volts: Floats) -> list[str]:
        """A `.nodeset` or `.ic` of volts (node,), for the nodes that no voltage source holds."""
        pairs = zip(self.node_vectors, volts.tolist(), self._free, strict=True)
        return [f"{card} {vector}={value:.9f}" for vector, value, is_free in pairs if is_free]

    def run(
        self, lines: Sequence[str], stop: Flag, results: Sequence[str] = ("r.raw",), points: int = 1
    ) -> list[Raw | None]:
        """`lines` are its sources and analyses, which may take as long as `points` operating points."""
        problem = self.problem
        library = None
        if problem.kit.psp_source is not None:
            library = (compiled_static_model if self.limits else compiled_model)(problem.psp_source)
        options = [f".temp {self.die.temperature_on(self.bench):.6f}"]
        options += [".options klu"] * (release_number() >= OLDEST_WITH_KLU)
        deck = [*self._devices, *options, *lines]
        return run_deck(deck, results, problem.patience_seconds * points, stop, library)

    @cached_property
    def _free(self) -> list[bool]:
        held, links = {GROUND}, [set(s.nodes) for s in self.bench.sources.values() if s.kind == "v"]
        while more := {node for link in links if link & held for node in link} - held:
            held |= more
        return [node not in held for node in inner_nodes(self.bench)]

    @cached_property
    def _devices(self) -> list[str]:
        """All but the sources."""
        kit, die, bench = self.problem.kit, self.die, self.bench
        draws = die.draws_on(bench) if self.draws is None else self.draws
        temperature_c = die.temperature_on(bench)
        cards: dict[tuple[str, float, float, int], str] = {}
        limits = dict(zip(LIMITS, self.limits or (), strict=False))
        lines = [f"r{ALARM} {ALARM} {GROUND} 1"] * bool(limits)
        for index, device in enumerate(bench.devices):
            draw = None if draws is None else draws[index]
            if isinstance(device, Element):
                if device.kind in "vi":
                    continue
                value = device.value
                if isinstance(device, Passive):
                    value = kit.passive_value(device, die, temperature_c, draw)
                # Extraction's negative capacitors are left out, as they are for every simulator.
                rest = f"{max(value, 0.0):.12e}"
            else:
                size = device.kind, device.w_um, device.l_um, device.fingers
                if size not in cards:
                    cards[size] = f"card{len(cards)}"
                    kind, card = kit.card(device, die)
                    lines.append(f".model {cards[size]} {kind} {_assignments({**card, **limits})}")
                values = kit.geometry(device, die)
                if draw is not None and device.mismatch:
                    values = values | kit.mismatched(device, die, draw)
                rest = f"{ALARM} " * bool(limits) + f"{cards[size]} {_assignments(values)}"
            lines.append(f"{self.name(device.name)} {' '.join(self.nodes[n] for n in device.nodes)} {rest}")
        return lines


def _assignments(values: Mapping[str, float | str]) -> str:
    return " ".join(f"{name}={v if isinstance(v, str) else format(v, '.12g')}" for name, v in values.items())
