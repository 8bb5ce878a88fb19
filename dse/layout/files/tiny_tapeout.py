"""A project for Tiny Tapeout's analog tiles."""

import json
import re
from collections.abc import Sequence

from dse.cell.circuit.settings import ENABLE
from dse.errors import DseError
from dse.layout.circuit import Circuit, Port
from dse.layout.devices.block import Box
from dse.layout.drawing import Layout
from dse.layout.files.gds import gds_bytes, pins_of
from dse.layout.files.views import lef_text, verilog_text
from dse.layout.pins import END_METAL, Frame, FramePin
from dse.spice.netlist import GROUND
from dse.spice.write import one_line

MOST_ANALOG = 6
POWER, GROUND_PIN = "VDPWR", "VGND"
_BUSES = {"ui_in": "input", "uio_in": "input", "uo_out": "output", "uio_out": "output", "uio_oe": "output"}


def _bus(name: str) -> list[str]:
    return [f"{name}[{bit}]" for bit in range(8)]


_DIGITAL = ["ena", "clk", "rst_n", *(pin for bus in _BUSES for pin in _bus(bus))]  # from right to left


def frames(circuit: Circuit) -> list[Frame]:
    """The tiles, from the smallest. Outputs that the chip does not use are tied low."""
    nets = dict.fromkeys((pin for bus in _BUSES if _BUSES[bus] == "output" for pin in _bus(bus)), GROUND)
    for pin, port in _assigned(circuit).items():
        nets[pin] = port.net
        if pin.startswith("uio_out"):
            nets[pin.replace("out", "oe")] = circuit.rails[1]
    pins, kit, tiles = [], circuit.kit, circuit.kit.tiles
    for names, metal, (step, wide, tall), bottom in (
        (_DIGITAL, kit.metals[END_METAL], tiles.digital, tiles.height - tiles.digital[2]),
        (_bus("ua"), kit.top, tiles.analog, 0),
    ):
        for at, name in enumerate(names):
            left = tiles.first_x - at * step - wide // 2
            pins.append(
                FramePin(name, nets.get(name), Box(metal.name, left, bottom, left + wide, bottom + tall))
            )
    return [
        Frame(f"Tiny Tapeout's tile {name}", width, tiles.height, tuple(pins))
        for name, width in tiles.widths.items()
    ]


def _assigned(circuit: Circuit) -> dict[str, Port]:
    """The chip's pin on each of the tile's that it uses."""
    analog = [port for port in circuit.ports if port.kind == "analog"]
    if len(analog) > MOST_ANALOG:
        raise DseError(
            f"'{circuit.title}' has {len(analog)} analog pins ({_listed(analog)}), and a Tiny Tapeout "
            f"tile has {MOST_ANALOG}. A whole chip with digital inputs has one."
        )
    digital = [port for port in circuit.ports if port.kind == "digital"]
    enable = [port for port in digital if port.name == ENABLE]
    inputs = [port for port in digital if port.direction == "input" and port not in enable]
    outputs = [port for port in digital if port.direction == "output"]
    shared = max(len(outputs) - 8, 0)  # of the eight pins that go either way
    into = [*_bus("ui_in"), *_bus("uio_in")[: 8 - shared], "clk", "rst_n"]
    if shared > 8 or len(inputs) > len(into):
        raise DseError(
            f"'{circuit.title}' has {len(inputs)} digital inputs and {len(outputs)} outputs. A Tiny "
            "Tapeout tile has 10 inputs, 8 outputs, and 8 pins that can be either."
        )
    out_of = [*_bus("uo_out"), *_bus("uio_out")[8 - shared :]]
    pairs = (_bus("ua"), analog), (["ena"], enable), (into, inputs), (out_of, outputs)
    return {pin: port for pins, ports in pairs for pin, port in zip(pins, ports, strict=False)}


def _listed(ports: Sequence[Port]) -> str:
    return ", ".join(port.name for port in ports[:12]) + ", …" * (len(ports) > 12)


def project_files(layout: Layout, about: str, use: str) -> dict[str, bytes]:
    """By their paths in the project. `about` says how the chip works, and `use` how to test it."""
    circuit, frame = layout.circuit, layout.frame
    assert frame is not None
    top = "tt_um_" + re.sub(r"\W", "_", circuit.title, flags=re.ASCII).lower()[:40]
    supplies = {
        port.name: POWER if port.kind == "power" else GROUND_PIN
        for port in circuit.ports
        if port.kind in ("power", "ground")
    }
    pins = [(pin.name, pin.box) for pin in frame.pins]
    pins += [(supplies[name], box) for name, box in pins_of(layout) if name in supplies]
    rails = [Port(GROUND_PIN, "", "ground", "input"), Port(POWER, "", "power", "input")]
    buses = [
        Port(name, "", "digital", "output" if way == "output" else "input") for name, way in _BUSES.items()
    ]
    buses += [Port("ua", "", "analog")]
    singles = [Port(name, "", "digital", "input") for name in _DIGITAL[:3]]
    bits = [Port(pin, "", bus.kind, bus.direction) for bus in buses for pin in _bus(bus.name)]
    title, used = one_line(circuit.title), _assigned(circuit)
    table = "| tile | chip |\n|---|---|\n" + "".join(
        f"| `{pin}` | `{port.name}` |\n" for pin, port in used.items()
    )
    texts = {
        f"lef/{top}.lef": lef_text(layout, top, [*rails, *singles, *bits], pins),
        "src/project.v": verilog_text(top, title, [*rails, *buses, *singles], {bus.name: 8 for bus in buses}),
        "docs/info.md": f"## How it works\n\n{about}\n\n## How to test\n\n{use}\n\n{table}",
        "info.yaml": _info(top, title, frame, used),
    }
    return {f"gds/{top}.gds": gds_bytes(layout, top, pins)} | {
        name: text.encode() for name, text in texts.items()
    }


def _info(top: str, title: str, frame: Frame, used: dict[str, Port]) -> str:
    """A value in JSON is one in YAML too."""
    project = {
        "title": f"Analog neural network: {title}",
        "author": "Your name",
        "discord": "",
        "description": "A classifier of current mirrors, drawn by dse",
        "language": "Analog",
        "clock_hz": 0,
        "tiles": frame.name.split()[-1],
        "analog_pins": sum(pin.startswith("ua") for pin in used),
        "uses_3v3": False,
        "top_module": top,
        "source_files": ["project.v"],
    }
    names = {re.sub(r"_(in|out)\[", "[", pin): port.name for pin, port in used.items()}
    pinout = {
        pin: names.get(pin, "") for pin in (*_bus("ui"), *_bus("uo"), *_bus("uio"), *_bus("ua")[:MOST_ANALOG])
    }
    lines = []
    for name, table in (("project", project), ("pinout", pinout)):
        lines += [f"{name}:", *(f"  {key}: {json.dumps(value)}" for key, value in table.items()), ""]
    return "\n".join([*lines, "yaml_version: 6", ""])
