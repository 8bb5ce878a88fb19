"""The kit's devices: what a netlist's line makes of each, which sizes exist, and how each is written."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from dse.spice.devices import JUNCTIONS, check_range, expect, ideal, whole
from dse.spice.netlist import Device, Passive, Transistor

TITLE = "IHP SG13G2"
TRANSISTOR_MODELS = {
    "nmos": "sg13_lv_nmos",
    "pmos": "sg13_lv_pmos",
    "hv_nmos": "sg13_hv_nmos",
    "hv_pmos": "sg13_hv_pmos",
}
CAPACITOR = "cap_cmim"
TAPS = ("ptap1", "ntap1")


@dataclass(frozen=True)
class Film:
    """The material of one of the kit's resistors, at the typical corner and 27 °C."""

    sheet_ohm: float
    widening_um: float
    contact_ohm_um: float


RESISTORS = {
    "rsil": Film(7.0, 0.01, 4.5),
    "rppd": Film(260.0, 0.006, 35.0),
    "rhigh": Film(1360.0, -0.04, 80.0),
}

_KINDS = {model: kind for kind, model in TRANSISTOR_MODELS.items()}
_PARASITICS = {"rparasitic": "r", "cparasitic": "c"}
MODELS = (*_KINDS, CAPACITOR, *RESISTORS, *TAPS, *_PARASITICS)
# The least finger width and length for which the kit's models were extracted. The most is 10 µm.
_SMALLEST_UM = {"nmos": (0.15, 0.13), "pmos": (0.15, 0.13), "hv_nmos": (0.3, 0.45), "hv_pmos": (0.3, 0.4)}
PLATE_F_UM2, _EDGE_F_UM = 1.5e-15, 40e-18
_PLATE_SIDE_UM, _PLATE_AREA_UM2 = 1.14, 5625.0
_TAP_OHM, _TAP_SIDE_M = 262.8, 0.78e-6


def kit_device(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Device:
    if model in _KINDS:
        return _transistor(name, _KINDS[model], nodes, values)
    if len(nodes) != 2 and not (model in RESISTORS and len(nodes) == 3):
        raise ValueError(f"{model} has two nodes{', and a substrate' * (model in RESISTORS)}")
    if model in RESISTORS:
        return _resistor(name, model, nodes, values)
    if model in TAPS:
        return _tap(name, model, nodes, values)
    if model == CAPACITOR:
        return _capacitor(name, nodes, values)
    kind = _PARASITICS[model]
    expect(values, {kind}, {"w", "l", "m"})
    return ideal(kind + name, nodes, values[kind], values)


def model_and_size(device: Transistor | Passive) -> str:
    size = f"w={device.w_um:.10g}u l={device.l_um:.10g}u"
    if isinstance(device, Passive):
        if device.model in TAPS:
            size += f" r={device.each:.10g}"
        if device.model in RESISTORS:
            size += f" b={device.bends} ps={device.spacing_um:.10g}u" + " mm_ok=0" * (not device.mismatch)
        return f"{device.model} {size} m={device.count}"
    text = f"{TRANSISTOR_MODELS[device.kind]} {size} ng={device.fingers} m={device.count}"
    for name, value in zip(JUNCTIONS, device.junctions or (), strict=False):
        text += f" {name}={value:.10g}"
    return text if device.mismatch else f"{text} mm_ok=0"


def _um(metres: float) -> float:
    return round(metres * 1e6, 6)


def _transistor(name: str, kind: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Transistor:
    if len(nodes) != 4:
        raise ValueError("a transistor has four nodes: drain, gate, source, bulk")
    if values.get("rfmode", 0) != 0:
        raise ValueError("RF transistors are not supported")
    expect(values, {"w", "l"}, {"ng", "m", "mm_ok", "rfmode", *JUNCTIONS})
    fingers, w_um, l_um = whole(values, "ng"), _um(values["w"]), _um(values["l"])
    check_range(f"w/ng of {name}", round(w_um / fingers, 6), _SMALLEST_UM[kind][0], 10)
    check_range(f"l of {name}", l_um, _SMALLEST_UM[kind][1], 10)
    junctions = tuple(values.get(key, 0.0) for key in JUNCTIONS) if values.get("as") else None
    mismatch = values.get("mm_ok", 1) == 1
    return Transistor(name, kind, nodes, w_um, l_um, fingers, whole(values, "m"), junctions, mismatch)


def _capacitor(name: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    expect(values, {"w", "l"}, {"m", "mf", "mm_ok", "a", "p"})
    w_um, l_um = _um(values["w"]), _um(values["l"])
    count = whole(values, "m" if "m" in values else "mf")
    check_range(f"w of {name}", w_um, _PLATE_SIDE_UM, round(_PLATE_AREA_UM2 / _PLATE_SIDE_UM))
    check_range(f"l of {name}", l_um, _PLATE_SIDE_UM, _PLATE_AREA_UM2 / w_um)
    farads = count * (PLATE_F_UM2 * w_um * l_um + _EDGE_F_UM * 2 * (w_um + l_um))
    return Passive(name, "c", nodes, farads, CAPACITOR, w_um, l_um, count)


def _resistor(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    expect(values, {"w", "l"}, {"m", "b", "ps", "mm_ok"})
    w_um, l_um, spacing_um = _um(values["w"]), _um(values["l"]), _um(values.get("ps", 0.18e-6))
    for label, size_um in (("w", w_um), ("l", l_um)):
        check_range(f"{label} of {name}", size_um, 0.5, 10_000)
    film, bends, count = RESISTORS[model], whole(values, "b", least=0), whole(values, "m")
    # The kit widens the film in its subcircuit and once more in its model card. A bend is 2/1.85 squares.
    width = w_um + film.widening_um
    length = (bends + 1) * l_um + bends * (2 / 1.85 * width + spacing_um)
    ohms = film.sheet_ohm * length / (width + film.widening_um) + 2 * film.contact_ohm_um / w_um
    substrate, mismatch = nodes[2] if len(nodes) == 3 else None, values.get("mm_ok", 1) == 1
    drawn = model, w_um, l_um, count, substrate, bends, spacing_um
    return Passive(name, "r", nodes[:2], ohms / count, *drawn, mismatch)


def _tap(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    expect(values, set(), {"r", "w", "l", "a", "p", "perim", "m"})
    width, length = values.get("w", _TAP_SIDE_M), values.get("l", _TAP_SIDE_M)
    if "a" in values:  # extraction gives the area and the perimeter; take the rectangle that has both
        mean = values.get("p", values.get("perim", 0.0)) / 4
        length = max(mean + math.sqrt(max(mean**2 - values["a"], 0.0)), math.sqrt(abs(values["a"])))
        width = values["a"] / length if length else 0.0
    ohms = ideal("r", nodes, values.get("r", _TAP_OHM), values).value
    return Passive(name, "r", nodes, ohms, model, _um(width), _um(length), whole(values, "m"))
