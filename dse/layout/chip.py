"""A design's layout, with its files and with what is known of it."""

import json
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.chip.cost import cost
from dse.errors import DseError
from dse.layout.checks.result import Checks
from dse.layout.checks.run import check_layout
from dse.layout.circuit import TOP, Circuit
from dse.layout.drawing import STREET, Layout, TooLarge, draw
from dse.layout.extraction.limits import Drop, Load, source_drops, summing_loads
from dse.layout.extraction.parasitics import Parasitics
from dse.layout.files import tiny_tapeout
from dse.layout.files.gds import gds_bytes, pins_of
from dse.layout.files.views import cdl_text, lef_text, verilog_text
from dse.layout.fill import add_fill
from dse.layout.source import circuit_to_draw
from dse.network import Design
from dse.progress import waiting

FILES = ("chip.gds", "chip.cdl", "chip.lef", "chip.v", "chip.png", "layout.json")
MOST_TRANSISTORS = 500_000  # each takes about 10 kB while it is drawn
DROP_SHARE = 0.7  # of the tolerance, that the rails are sized for
STREETS = (STREET, STREET // 3, STREET // 8)  # more stripes, until the source rails keep to that


@dataclass(frozen=True, eq=False)
class ChipLayout:
    """`drops` is None without patterns, and `checks` until it is `checked`."""

    design: Design
    cell: CellModel
    parasitics: Parasitics
    drops: list[Drop] | None
    filled: bool
    checks: Checks | None = None

    @property
    def layout(self) -> Layout:
        return self.parasitics.layout

    @property
    def width_um(self) -> float:
        return self.layout.size_nm[0] / 1000

    @property
    def height_um(self) -> float:
        return self.layout.size_nm[1] / 1000

    @property
    def area_um2(self) -> float:
        return self.layout.area_um2

    @cached_property
    def loads(self) -> list[Load]:
        return summing_loads(self.design, self.cell, self.parasitics)

    @property
    def problems(self) -> list[str]:
        """Where the wires break what the proof assumes."""
        return [text for each in (self.drops or (), self.loads) for one in each if (text := one.problem)]

    @property
    def faults(self) -> list[str]:
        """The `problems`, and each check that has found a violation."""
        return self.problems + ([] if self.checks is None else self.checks.faults)

    @property
    def passed(self) -> bool:
        """A check that was asked for and could not run has not passed."""
        return not self.problems and (self.checks is None or self.checks.clean)

    def gds(self) -> bytes:
        return gds_bytes(self.layout, TOP, pins_of(self.layout))

    def png(self) -> bytes:
        from dse.layout.files.picture import png_bytes  # matplotlib is slow to import

        return png_bytes(self.layout)

    def checked(self) -> "ChipLayout":
        return replace(self, checks=check_layout(self.gds(), cdl_text(self.layout), self.layout.circuit.kit))

    def files(self) -> dict[str, bytes]:
        """FILES, and in a Tiny Tapeout tile also that project's."""
        layout, ports = self.layout, self.layout.circuit.ports
        texts = (
            cdl_text(layout),
            lef_text(layout, TOP, ports, pins_of(layout)),
            verilog_text(TOP, self.design.name, ports),
        )
        contents = self.gds(), *map(str.encode, texts), self.png(), self.json()
        files = dict(zip(FILES, contents, strict=True))
        return files if layout.frame is None else files | tiny_tapeout.project_files(layout, *self._manual())

    def json(self) -> bytes:
        return (json.dumps(self.document(), indent=1) + "\n").encode()

    def document(self) -> dict[str, Any]:
        """That of `dse layout --json`."""
        return {
            "design": self.design.sha256,
            "width_um": self.width_um,
            "height_um": self.height_um,
            "area_um2": self.area_um2,
            "chip_area_um2": cost(self.design, self.cell).chip_area_um2,
            "pins": len(self.layout.circuit.ports),
            "dummies": len(self.layout.core.dummies),
            "antenna_diodes": len(self.layout.diodes),
            "filled": self.filled,
            "source_drops": self.drops and [asdict(drop) for drop in self.drops],
            "summing_loads": [asdict(load) for load in self.loads],
            "problems": self.problems,
            **({} if self.checks is None else self.checks.document()),
        }

    def sentences(self) -> list[str]:
        estimate_um2 = cost(self.design, self.cell).chip_area_um2
        found = [
            f"Drawn on {self.width_um:.1f} × {self.height_um:.1f} µm, or {self.area_um2:,.0f} µm². "
            + (
                f"The estimate was {estimate_um2:,.0f} µm²."
                if self.layout.frame is None
                else f"That is {self.layout.frame.name}."
            )
        ]
        if self.drops is None:
            found.append("The source rails' drop: not run, as there are no patterns.")
        for drop in self.drops or ():
            allowed = (
                "The cell states no tolerance."
                if drop.tolerance_mv is None
                else f"The proof allows for {drop.tolerance_mv:g} mV."
            )
            found.append(
                drop.problem
                or f"On {drop.rail}, a cell lies at most {drop.drop_mv:.3f} mV from its front. {allowed}"
            )
        for layer, load in enumerate(self.loads, 1):
            stable = "" if load.stable_ff is None else f" Its front is stable up to {load.stable_ff:g} fF."
            found.append(
                load.problem
                or f"After layer {layer}, a summing node has up to {load.total_ff:.0f} fF, "
                f"{load.wire_ff:.0f} of them in its wires.{stable}"
            )
        return found + ([] if self.checks is None else self.checks.sentences())

    def _manual(self) -> tuple[str, str]:
        design = self.design
        about = (
            f"This is a neural network of the shape {design.architecture}, which tells "
            f"{len(design.classes)} classes apart. Its signals are currents, its weights are current "
            "mirrors, and its sums form on wires."
        )
        use = (
            "`dse export` writes the currents or words of its test patterns, and their classes. Its sheet "
            "says what each of the chip's pins needs."
        )
        return about, use


def lay_out(
    design: Design, cell: CellModel, inputs_na: Floats | None, *, tile: bool = False, fill: bool = False
) -> ChipLayout:
    """The rails are sized for the patterns `inputs_na`. With `tile`, the die is a Tiny Tapeout tile."""
    if tile and fill:
        raise DseError("Tiny Tapeout fills the die itself, and refuses a project with fill. Drop --fill.")
    if (count := cost(design, cell).transistors or 0) > MOST_TRANSISTORS:
        raise DseError(f"The chip has {count:,} transistors; a layout is limited to {MOST_TRANSISTORS:,}.")
    circuit = circuit_to_draw(design, cell)
    with waiting("Drawing the layout"):
        for street in STREETS:
            parasitics = Parasitics(_in_a_tile(circuit, street) if tile else draw(circuit, None, street))
            drops = None if inputs_na is None else source_drops(design, cell, parasitics, inputs_na)
            if all(drop.drop_mv <= DROP_SHARE * (drop.tolerance_mv or math.inf) for drop in drops or ()):
                break
    if fill:
        add_fill(parasitics.layout)
    return ChipLayout(design, cell, parasitics, drops, fill)


def _in_a_tile(circuit: Circuit, street: int) -> Layout:
    smaller, larger = tiny_tapeout.frames(circuit)
    try:
        return draw(circuit, smaller, street)
    except TooLarge:
        return draw(circuit, larger, street)
