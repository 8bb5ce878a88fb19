"""What the layout generator needs of a kit: layers, distances, the wires' parasitics, and the rule decks.

Lengths are whole nanometres.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

GdsLayer = tuple[int, int]  # a layer's number and datatype


@dataclass(frozen=True)
class Conductor:
    """Gate poly or a metal. Its capacitance to a neighbour s µm away is side_af / (s + side_um), per µm."""

    name: str
    width: int  # of a wire
    bottom_um: float  # above the substrate
    top_um: float
    sheet_ohm: float
    edge_af_um: float  # the fringe of one edge
    side_af: float
    side_um: float
    cut: str  # the layer that joins it to the next conductor up
    cut_ohm: float


@dataclass(frozen=True)
class Film:
    """A poly resistor's layers: those of its `body` alone, those `around` all of it, and its block."""

    body: tuple[str, ...]
    around: tuple[str, ...]
    block: str | None
    contact_gap: int


@dataclass(frozen=True)
class Distances:
    """Contacts and wires lie on a square grid of `pitch`, on which any two nets may be neighbours."""

    grid: int
    pitch: int
    contact: int
    pad: int  # the diffusion, poly or metal around a contact
    pad_to_gate: int  # from a contact's centre
    strip_space: int
    end_cap: int
    tap_implant: int  # from a tap's centre to the edge of its implant
    implant_to_tap: int  # from a well tap's centre to the PMOS's implant
    implant: int  # from a PMOS's outermost contact
    well: int  # from there to the edge of its well
    oxide_to_tap: int  # from a tap's centre to the thick oxide
    oxide: int  # from a thick-oxide transistor's outermost contact
    tap_reach: int
    via: int
    wire_end: int  # past a via's centre
    top_via: int
    top_via_pad: int
    top_space: int
    stripe: int  # the width of a supply stripe on the top metal
    plate_rim: int  # of a capacitor's bottom plate
    resistor_rim: int
    poly_space: int
    diode: int
    fill_space: int


@dataclass(frozen=True)
class Antenna:
    """The most area of a layer, summed from below, over that of the gates on it; without and with a diode."""

    poly: float
    contact: float
    metal: tuple[float, float]
    via: tuple[float, float]
    diode_um2: float  # more diffusion than this is a diode


@dataclass(frozen=True)
class Decks:
    """KLayout scripts."""

    drc: tuple[Path, ...]
    density: Path
    lvs: Path
    variables: Mapping[str, str]  # that the DRC decks need


@dataclass(frozen=True)
class Tiles:
    """Tiny Tapeout's analog tiles. Pins run left from `first_x`, and have a step, a width and a height."""

    widths: Mapping[str, int]
    height: int
    first_x: int
    digital: tuple[int, int, int]
    analog: tuple[int, int, int]


@dataclass(frozen=True)
class LayoutKit:
    """`conductors` are gate poly, the metals of the router, and the top metal."""

    layers: Mapping[str, GdsLayer]
    pin_datatype: int
    label_datatype: int
    fill_datatype: int
    conductors: tuple[Conductor, ...]
    permittivity_af_um: float
    distances: Distances
    films: Mapping[str, Film]
    diode: str  # its model
    antenna: Antenna
    tiles: Tiles
    decks: Callable[[], Decks]

    @property
    def metals(self) -> tuple[Conductor, ...]:
        """Those of the router."""
        return self.conductors[1:-1]

    @property
    def top(self) -> Conductor:
        return self.conductors[-1]
