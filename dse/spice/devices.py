"""The kit's devices and the ideal elements: what a netlist's line makes of each, and which sizes exist."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from dse.spice.expressions import evaluate
from dse.spice.netlist import TRANSISTOR_MODELS, Device, Element, Passive, Subcircuit, Transistor

GRID_UM = 0.005
CAPACITOR = "cap_cmim"
TAPS = ("ptap1", "ntap1")
JUNCTIONS = ("as", "ad", "ps", "pd")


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
_ELEMENTS: dict[str, Literal["r", "c", "v", "i"]] = {"r": "r", "c": "c", "v": "v", "i": "i"}
MODELS = (*_KINDS, CAPACITOR, *RESISTORS, *TAPS, *_PARASITICS)
# The least finger width and length for which the kit's models were extracted. The most is 10 µm.
_SMALLEST_UM = {"nmos": (0.15, 0.13), "pmos": (0.15, 0.13), "hv_nmos": (0.3, 0.45), "hv_pmos": (0.3, 0.4)}
_PLATE_F_UM2, _EDGE_F_UM = 1.5e-15, 40e-18
_PLATE_SIDE_UM, _PLATE_AREA_UM2 = 1.14, 5625.0
_TAP_OHM, _TAP_SIDE_M = 262.8, 0.78e-6
_MOST_COPIES = 100_000  # an export has a line for each
_SHORT_OHM = 1e-3  # what ngspice makes of a resistor of zero


def kit_device(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Device:
    """One of MODELS, from the nodes and parameters on its line. A ValueError says what is wrong."""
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
    _expect(values, {kind}, {"w", "l", "m"})
    return _ideal(kind + name, nodes, values[kind], values)


def ideal_element(
    name: str,
    nodes: tuple[str, ...],
    words: list[str],
    values: Mapping[str, float],
    scope: Mapping[str, float],
) -> Element:
    """An R, C, V or I line. `words` follow its two nodes, and `values` are its `name=value` pairs."""
    if name[0] not in _ELEMENTS:
        raise ValueError(f"unsupported device; use subcircuits, R, C, V, I or the kit's {', '.join(MODELS)}")
    key = name[0] if name[0] in "rc" else "dc"
    given = [word for word in words if word != "dc"]
    if len(nodes) != 2 or len(given) + (key in values) != 1 or set(values) - {key, "m"}:
        raise ValueError("an ideal element takes two nodes and one constant value")
    return _ideal(name, nodes, evaluate(given[0], scope) if given else values[key], values)


def whole(values: Mapping[str, float], key: str, least: int = 1) -> int:
    """A count such as `m`, which is `least` if left out. Rounding errors of an expression are forgiven."""
    value = round(values.get(key, least), 9)
    if not least <= value <= _MOST_COPIES or value % 1:
        raise ValueError(f"{key} must be a whole number from {least} to {_MOST_COPIES}, not {value:g}")
    return int(value)


def off_grid(subcircuits: Iterable[Subcircuit]) -> list[str]:
    """A sentence for each size that cannot be drawn on the kit's grid."""
    return [
        f"{label} of {part.name} in {subcircuit.name} is {size:.7g} µm, off the kit's grid of {GRID_UM} µm."
        for subcircuit in subcircuits
        for part in subcircuit.parts
        if isinstance(part, Transistor | Passive)
        for label, size in _drawn_um(part)
        if abs(math.remainder(size, GRID_UM)) > 1e-6
    ]


def _drawn_um(device: Transistor | Passive) -> Iterator[tuple[str, float]]:
    if isinstance(device, Transistor):
        yield "w/ng" if device.fingers > 1 else "w", device.w_um / device.fingers
        yield "l", device.l_um
    elif device.model not in TAPS:
        yield from (("w", device.w_um), ("l", device.l_um))


def _expect(values: Mapping[str, float], needed: set[str], optional: set[str]) -> None:
    if unknown := set(values) - needed - optional:
        raise ValueError(f"unsupported parameter {', '.join(sorted(unknown))}")
    if not needed <= set(values):
        raise ValueError(f"this device needs {' and '.join(sorted(needed, reverse=True))}")


def _um(metres: float) -> float:
    return round(metres * 1e6, 6)


def _check_range(label: str, size_um: float, low: float, high: float) -> None:
    if not low <= size_um <= high:
        raise ValueError(f"{label} is {size_um:g} µm, but the kit models {low:g}u to {high:g}u")


def _ideal(name: str, nodes: tuple[str, ...], value: float, values: Mapping[str, float]) -> Element:
    """A capacitor may be negative: extraction corrects a transistor's own capacitance with one."""
    kind, count = _ELEMENTS[name[0]], whole(values, "m")
    if kind == "r":
        if value < 0:
            raise ValueError("a resistance cannot be negative")
        return Element(name, kind, nodes, (value or _SHORT_OHM) / count)
    return Element(name, kind, nodes, value if kind == "v" else value * count)


def _transistor(name: str, kind: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Transistor:
    if len(nodes) != 4:
        raise ValueError("a transistor has four nodes: drain, gate, source, bulk")
    if values.get("rfmode", 0) != 0:
        raise ValueError("RF transistors are not supported")
    _expect(values, {"w", "l"}, {"ng", "m", "mm_ok", "rfmode", *JUNCTIONS})
    fingers, w_um, l_um = whole(values, "ng"), _um(values["w"]), _um(values["l"])
    _check_range(f"w/ng of {name}", round(w_um / fingers, 6), _SMALLEST_UM[kind][0], 10)
    _check_range(f"l of {name}", l_um, _SMALLEST_UM[kind][1], 10)
    junctions = tuple(values.get(key, 0.0) for key in JUNCTIONS) if values.get("as") else None
    mismatch = values.get("mm_ok", 1) == 1
    return Transistor(name, kind, nodes, w_um, l_um, fingers, whole(values, "m"), junctions, mismatch)


def _capacitor(name: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    _expect(values, {"w", "l"}, {"m", "mf", "mm_ok", "a", "p"})
    w_um, l_um = _um(values["w"]), _um(values["l"])
    count = whole(values, "m" if "m" in values else "mf")
    _check_range(f"w of {name}", w_um, _PLATE_SIDE_UM, round(_PLATE_AREA_UM2 / _PLATE_SIDE_UM))
    _check_range(f"l of {name}", l_um, _PLATE_SIDE_UM, _PLATE_AREA_UM2 / w_um)
    farads = count * (_PLATE_F_UM2 * w_um * l_um + _EDGE_F_UM * 2 * (w_um + l_um))
    return Passive(name, "c", nodes, farads, CAPACITOR, w_um, l_um, count)


def _resistor(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    _expect(values, {"w", "l"}, {"m", "b", "ps", "mm_ok"})
    w_um, l_um, spacing_um = _um(values["w"]), _um(values["l"]), _um(values.get("ps", 0.18e-6))
    for label, size_um in (("w", w_um), ("l", l_um)):
        _check_range(f"{label} of {name}", size_um, 0.5, 10_000)
    film, bends, count = RESISTORS[model], whole(values, "b", least=0), whole(values, "m")
    # The kit widens the film in its subcircuit and once more in its model card. A bend is 2/1.85 squares.
    width = w_um + film.widening_um
    length = (bends + 1) * l_um + bends * (2 / 1.85 * width + spacing_um)
    ohms = film.sheet_ohm * length / (width + film.widening_um) + 2 * film.contact_ohm_um / w_um
    substrate, mismatch = nodes[2] if len(nodes) == 3 else None, values.get("mm_ok", 1) == 1
    drawn = model, w_um, l_um, count, substrate, bends, spacing_um
    return Passive(name, "r", nodes[:2], ohms / count, *drawn, mismatch)


def _tap(name: str, model: str, nodes: tuple[str, ...], values: Mapping[str, float]) -> Passive:
    _expect(values, set(), {"r", "w", "l", "a", "p", "perim", "m"})
    width, length = values.get("w", _TAP_SIDE_M), values.get("l", _TAP_SIDE_M)
    if "a" in values:  # extraction gives the area and the perimeter; take the rectangle that has both
        mean = values.get("p", values.get("perim", 0.0)) / 4
        length = max(mean + math.sqrt(max(mean**2 - values["a"], 0.0)), math.sqrt(abs(values["a"])))
        width = values["a"] / length if length else 0.0
    ohms = _ideal("r", nodes, values.get("r", _TAP_OHM), values).value
    return Passive(name, "r", nodes, ohms, model, _um(width), _um(length), whole(values, "m"))
