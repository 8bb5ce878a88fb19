"""A process kit, as two values: what its manual says, and what its model files do.

A `Technology` needs no file, so a stored cell's netlist and area open on any machine. Only a simulation loads
the `Kit`. `dse.kits` has those that exist.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from dse.arrays import Floats
from dse.errors import DseError, suggest, warn
from dse.spice.bench import Die
from dse.spice.netlist import Device, Part, Passive, Transistor, terminals

THRESHOLD = "threshold"  # the mismatch term that shifts a transistor's threshold voltage
_LEAST_V = 0.3
_BEYOND_C = (15, 25)  # how much colder and hotter than a kit specifies is still simulated
_BEYOND_V = 1.1


@dataclass(frozen=True)
class Calibration:
    """What `dse layout` draws, fitted by `benchmarks/layout.py calibrate`. Lengths are in µm."""

    banks_um2: tuple[float, float, float]  # for each of `area.bank_terms`
    programmable: float  # on those of latches and of cells that are not wired, whose bits need room for wires
    capacitors: float  # the chip's area that one needs, over its own rectangle
    rim_um: float  # times the root of the area: guard ring, dummies, and the unfilled ends of rows
    node_ff: tuple[float, float]  # the wires of a summing node: a constant, and for each cell
    digital_node_ff: tuple[float, float]  # cells on digital inputs lie side by side


@dataclass(frozen=True)
class Rules:
    """The layout rules that the estimate of a device's area needs (docs/costs.md). Lengths are in µm."""

    grid: float
    contact: float
    contact_enclosure: float  # by diffusion and by poly
    contact_to_gate: float
    gate_contact_to_diffusion: float
    diffusion_space: float
    poly_space: float
    poly_to_diffusion: float
    end_cap: float
    well_edge: float  # from a PMOS to its well's edge, and on to the nearest NMOS
    latch_um2: float
    inverter_um2: float
    capacitor_rim: float  # what a plate's side grows by: both enclosures, and one spacing
    capacitor_farad_per_um2: float  # of the capacitor that would be drawn for an ideal one
    smallest_capacitor_um2: float
    resistor_rim: float  # as for a capacitor
    resistor_head: float
    resistor_width: float  # of the resistor that would be drawn for an ideal one
    resistor_ohm_per_square: float
    thick_oxide: float = 0.0  # around the diffusion of an `hv_` transistor, and on to the next


class Technology(ABC):
    """A kit's devices, as netlists write them, and its layout rules."""

    title: str
    rules: Rules
    simulators: tuple[str, ...]  # those that can simulate it, the best first
    transistors: Mapping[str, str]  # the kit's name for each kind; a kind ends in nmos or pmos
    models: Collection[str]  # the names of all its devices
    taps: Collection[str] = ()
    calibration: Calibration | None = None  # only a kit that can be drawn has one
    uses_psp = False  # compiled from Verilog-A, where other kits use a model that simulators have built in

    @abstractmethod
    def device(self, name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Device:
        """One of `models`, from the nodes and parameters on its line. A ValueError says what is wrong."""

    @abstractmethod
    def model_and_size(self, device: Transistor | Passive) -> str:
        """What follows a device's nodes on its line."""

    @property
    def probes(self) -> Mapping[str, Transistor | Passive]:
        """An example of each device that `dse kit check` tries, by its model."""
        return {self.transistors[kind]: Transistor("x", kind, (), 3.0, 1.5, 2) for kind in ("nmos", "pmos")}

    def pins(self, part: Part) -> tuple[str, ...]:
        return terminals(part)

    @abstractmethod
    def is_library(self, file: str) -> bool:
        """Whether a `.lib` line of a user's netlist names a file of the kit, and so can be ignored."""

    @abstractmethod
    def library_lines(self, parts: Collection[Part]) -> list[str]:
        """The SPICE lines that load the typical models of these parts."""

    @abstractmethod
    def load(self, parts: Collection[Part], simulator: str) -> "Kit":
        """Read the models that these parts need."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Kit(ABC):
    """The models of a circuit's devices, and the `simulator` that runs them.

    `nominal`, `sigma` and each of `corners` are shaped (parameter,). The first corner is the typical `tt`.
    `passive_corners` are named by h or l, for high or low resistors and then capacitors; each holds what it
    adds to the parameters. `psp_source` is None if the simulator has the transistor model built in.
    """

    title: str
    simulator: str
    parameters: tuple[str, ...]
    nominal: Floats
    sigma: Floats
    corners: dict[str, Floats]
    passive_corners: dict[str, Floats]
    specified_c: tuple[float, float]
    specified_v: float
    sha256: str  # of what its files say, whatever their white space
    psp_source: Path | None = None
    other_sha256: tuple[str, ...] = ()  # under which earlier releases recorded it

    @abstractmethod
    def card(self, transistor: Transistor, die: Die) -> tuple[str, Mapping[str, float | str]]:
        """The type and the parameters of a model card. All transistors of a kind and size share it."""

    def formulas(self, transistor: Transistor) -> Mapping[str, str]:
        """A PSP card's parameters, as expressions over the kit's `parameters`."""
        raise NotImplementedError

    @abstractmethod
    def geometry(self, transistor: Transistor, die: Die | None = None) -> dict[str, float]:
        """The parameters on a transistor's own line, in SI units. Without a die, on the nominal one."""

    @abstractmethod
    def mismatch_terms(self, device: Transistor | Passive) -> tuple[str, ...]:
        """What the first numbers of a device's draw move, such as THRESHOLD. The others move nothing."""

    def mismatch_pairs(self, devices: Iterable[Device]) -> dict[tuple[str, int], str]:
        """Each (device's name, term) that mismatch moves, and what that term is."""
        return {
            (device.name, term): name
            for device in devices
            if isinstance(device, Transistor | Passive) and device.mismatch
            for term, name in enumerate(self.mismatch_terms(device))
        }

    @abstractmethod
    def mismatched(self, transistor: Transistor, die: Die, draw: Floats) -> dict[str, float]:
        """Those that a `draw` (MISMATCH_TERMS,), in σ, changes or adds.

        Parallel devices are independent, so every term shrinks with the root of their count.
        """

    @abstractmethod
    def drift(self, passive: Passive, die: Die, temperature_c: float, draw: Floats | None) -> float:
        """The factor by which process, corner, temperature and mismatch change a resistor or capacitor."""

    def passive_value(self, passive: Passive, die: Die, temperature_c: float, draw: Floats | None) -> float:
        return passive.value * self.drift(passive, die, temperature_c, draw if passive.mismatch else None)

    def local_psp_source(self) -> Path:
        """`psp_source` on this machine, which may be a cluster's worker."""
        raise NotImplementedError

    def licence_files(self) -> dict[str, str] | None:
        """The texts that go with its models into a package, by file name. None forbids to copy those."""
        return None

    def threshold_v(self, values: Floats, temperature_c: float) -> float:
        """Roughly the shift of an NMOS's threshold on a chip (parameter,). It only guides the solver."""
        return 0.0

    @property
    def identity(self) -> str:
        """Of all that decides a simulation's result."""
        return self.sha256

    def is_recorded_as(self, sha256: str) -> bool:
        return sha256 in (self.sha256, *self.other_sha256)

    def values(self, deviations: Floats) -> Floats:
        """Parameter values of chips whose deviations (..., parameter) are given in σ."""
        return self.nominal + self.sigma * deviations

    def die(self, name: str) -> Die:
        """A corner such as `ss`, or `ss_hl` with one of the `passive_corners`."""
        corner, _, passive = (name, "", "") if name in self.corners else name.rpartition("_")
        if corner not in self.corners or (corner != name and passive not in self.passive_corners):
            endings = ", ".join(f"_{each}" for each in self.passive_corners)
            raise DseError(
                f"The kit has no corner '{name}', only {', '.join(self.corners)}. "
                + f"For its resistors and capacitors, each may end in {endings}. " * bool(endings)
                + suggest(name, self.corners)
            )
        process = self.corners[corner] + self.passive_corners.get(passive, 0.0)
        return Die(process, corner=corner, passive_corner=passive or None)

    def check_conditions(self, temperature_c: tuple[float, float], supply_v: tuple[float, float]) -> None:
        """Each is (low, high). Warns outside what the kit specifies, and refuses what is far outside."""
        coldest, hottest = self.specified_c[0] - _BEYOND_C[0], self.specified_c[1] + _BEYOND_C[1]
        most_v = round(self.specified_v * _BEYOND_V, 6)
        for end in temperature_c:
            if not coldest <= end <= hottest:
                raise DseError(f"The temperature must be from {coldest:g} to {hottest:g} °C, not {end:g}.")
        for end in supply_v:
            if not _LEAST_V <= end <= most_v:
                raise DseError(
                    f"The kit's transistors take a supply of {_LEAST_V} to {most_v} V, not {end:g}."
                )
        (coldest, hottest), most_v = self.specified_c, self.specified_v
        if temperature_c[0] < coldest or temperature_c[1] > hottest:
            warn(
                f"The kit is specified from {coldest:g} to {hottest:g} °C. "
                "Outside, its models are extrapolated."
            )
        if supply_v[1] > most_v:
            warn(
                f"The kit's transistors are specified up to {most_v} V. Above, their models are extrapolated."
            )
