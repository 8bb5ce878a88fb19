"""Writes a netlist in VACASK's own syntax, flat, with one PSP card per transistor size."""

import re
from collections.abc import Mapping, Sequence
from operator import mul

import numpy as np

from dse.arrays import Floats
from dse.spice.kit import RESISTORS, Kit
from dse.spice.netlist import GROUND, Device, Element, Passive, Transistor

# The kit's diffusion lengths at the edge of a transistor and between its fingers, in metres.
_EDGE, _BETWEEN = 0.34e-6, 0.38e-6
_RESISTORS_MEASURED_C = 27.0
_MODELS = {"r": "resistor", "c": "capacitor", "v": "vsource", "i": "isource"}
ALARM, LIMITS = "alarm", ("dse_step", "dse_low", "dse_high")  # see `static_model`
_WORD = re.compile(r"(?<![\w.])[a-z_]\w*")


def assignments(values: Mapping[str, float]) -> str:
    return " ".join(f"{name}={float(value):.12e}" for name, value in values.items())


def node_names(devices: Sequence[Device]) -> dict[str, str]:
    """Nodes are numbered, so that no name of a user's reaches the simulator."""
    nodes = dict.fromkeys([GROUND, *(node for device in devices for node in device.nodes)])
    return {node: f"n{number}" if number else GROUND for number, node in enumerate(nodes)}


def circuit_lines(devices: Sequence[Device], kit: Kit, psp: str, static: bool = False) -> list[str]:
    """Everything but the control block. Device i is named `d{i}`.

    `psp` is the compiled transistor model's path. The cards read the process parameters from circuit
    variables of the same names. If it is the `static` model, they also read those of LIMITS.
    """
    lines = ["dse", f"ground {GROUND}", f'load "{psp}"']
    lines += ['load "resistor.osdi"', 'load "capacitor.osdi"']
    lines += [f"model {model} {model}" for model in _MODELS.values()]
    nodes, limits, alarm = node_names(devices), "", ""
    if static:
        limits, alarm = "".join(f" {name}=({name})" for name in LIMITS), f" {ALARM}"
        lines.append(f"{ALARM}_load ({ALARM} {GROUND}) resistor r=1")
    cards: dict[tuple[str, float, float, int], str] = {}
    for index, device in enumerate(devices):
        ends = " ".join(nodes[node] for node in device.nodes)
        if isinstance(device, Element):
            key: str = device.kind if device.kind in "rc" else "dc"
            model: str = _MODELS[device.kind]
            # Extraction corrects a transistor's own capacitance with negative ones. The simulator takes none.
            values = {key: max(device.value, 0.0) if device.kind == "c" else device.value}
        else:
            size = (device.kind, device.w_um, device.l_um, device.fingers)
            if size not in cards:
                cards[size] = f"card{len(cards)}"
                lines.append(f"model {cards[size]} psp103va {_card(device, kit)}{limits}")
            model, values, ends = cards[size], _geometry(device), ends + alarm
        lines.append(f"d{index} ({ends}) {model} {assignments(values)}")
    return lines


def _card(transistor: Transistor, kit: Kit) -> str:
    if transistor.kind not in kit.cards:
        raise ValueError(f"The kit was not loaded for a circuit with {transistor.kind}.")
    constants = {
        "w": f"{transistor.w_um}e-6",
        "l": f"{transistor.l_um}e-6",
        "ng": f"{transistor.fingers}.0",
        "pre_layout": "1",
        "swsoa": "0",
    }
    return " ".join(
        f"{name}=({_WORD.sub(lambda word: constants.get(word[0], word[0]), expression)})"
        for name, expression in kit.cards[transistor.kind].items()
    )


def _geometry(transistor: Transistor) -> dict[str, float]:
    fingers, width = transistor.fingers, transistor.w_um * 1e-6
    finger = width / fingers

    def diffusion(edges: int, between: int) -> tuple[float, float]:
        length = edges * _EDGE + between * _BETWEEN
        return finger * length, 2 * ((edges + between) * finger + length)

    half = fingers // 2
    source = diffusion(1, half) if fingers % 2 else diffusion(2, half - 1)
    drain = source if fingers % 2 else diffusion(0, half)
    junctions = transistor.junctions or (source[0], drain[0], source[1], drain[1])
    return {
        "w": width,
        "l": transistor.l_um * 1e-6,
        "nf": fingers,
        "mult": transistor.count,
        "ngcon": 2,
        **dict(zip(("as", "ad", "ps", "pd"), junctions, strict=True)),
    }


def mismatch_lines(devices: Sequence[Device], kit: Kit, draws: Floats) -> list[str]:
    """Control lines that give each transistor its own deviation; `draws` is (device, 4), in σ.

    Parallel devices are independent, so every term shrinks with the root of their count. The kit's
    own formula gives the same for a netlist that has each of them on a line of its own.
    """
    lines = []
    for index, (device, draw) in enumerate(zip(devices, draws.tolist(), strict=True)):
        if isinstance(device, Transistor) and device.mismatch:
            threshold, mobility, width, length = map(mul, draw, kit.mismatch[device.kind])
            area, count = device.area_um2**0.5, device.count**0.5
            lines.append(
                f'alter instance("d{index}") delvto={threshold / area:.6e} factuo={1 + mobility / area:.8f} '
                f"w={device.w_um * 1e-6 + width / count:.8e} l={device.l_um * 1e-6 + length / count:.8e}"
            )
    return lines


def resistor_lines(
    devices: Sequence[Device], kit: Kit, process: Floats, temperature_c: float, draws: Floats | None
) -> list[str]:
    """Control lines that give the kit's resistors their values on one die; `draws` as for `mismatch_lines`.

    They are linear, and their contacts follow their film.
    """
    lines, warmer = [], temperature_c - _RESISTORS_MEASURED_C
    for index, device in enumerate(devices):
        if isinstance(device, Passive) and device.model in RESISTORS:
            film, sheet = kit.resistors[device.model], kit.parameters.index(f"rsh_{device.model}")
            ohms = device.value * process[sheet] / kit.nominal[sheet]
            ohms *= 1 + film["tc1"] * warmer + film["tc2"] * warmer**2
            if draws is not None and device.mismatch:
                width, length = device.w_um, device.l_um * (device.bends + 1)
                spread = film["smm_rsh"] / 100, film["smm_w"] / width**0.5, film["smm_l"] / length**0.5
                ohms *= np.exp(draws[index, :3] @ spread / device.area_um2**0.5)
            lines.append(f'alter instance("d{index}") {assignments({"r": ohms})}')
    return lines
