"""The ideal elements of a netlist, and the checks that every kit makes of its own devices."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from dse.spice.expressions import evaluate
from dse.spice.kit import Technology
from dse.spice.netlist import Element, Passive, Subcircuit, Transistor

JUNCTIONS = ("as", "ad", "ps", "pd")
_ELEMENTS: dict[str, Literal["r", "c", "v", "i"]] = {"r": "r", "c": "c", "v": "v", "i": "i"}
_MOST_COPIES = 100_000  # an export has a line for each
_SHORT_OHM = 1e-3  # what ngspice makes of a resistor of zero


def ideal_element(
    name: str,
    nodes: tuple[str, ...],
    words: list[str],
    values: Mapping[str, float],
    scope: Mapping[str, float],
    models: Iterable[str],
) -> Element:
    """An R, C, V or I line. `words` follow its two nodes, and `values` are its `name=value` pairs."""
    if name[0] not in _ELEMENTS:
        raise ValueError(f"unsupported device; use subcircuits, R, C, V, I or the kit's {', '.join(models)}")
    key = name[0] if name[0] in "rc" else "dc"
    given = [word for word in words if word != "dc"]
    if len(nodes) != 2 or len(given) + (key in values) != 1 or set(values) - {key, "m"}:
        raise ValueError("an ideal element takes two nodes and one constant value")
    return ideal(name, nodes, evaluate(given[0], scope) if given else values[key], values)


def whole(values: Mapping[str, float], key: str, least: int = 1) -> int:
    """A count such as `m`, which is `least` if left out. Rounding errors of an expression are forgiven."""
    value = round(values.get(key, least), 9)
    if not least <= value <= _MOST_COPIES or value % 1:
        raise ValueError(f"{key} must be a whole number from {least} to {_MOST_COPIES}, not {value:g}")
    return int(value)


def off_grid(subcircuits: Iterable[Subcircuit], technology: Technology) -> list[str]:
    """A sentence for each size that cannot be drawn on the kit's grid."""
    grid_um = technology.rules.grid
    return [
        f"{label} of {part.name} in {subcircuit.name} is {size:.7g} µm, off the kit's grid of {grid_um} µm."
        for subcircuit in subcircuits
        for part in subcircuit.parts
        if isinstance(part, Transistor) or (isinstance(part, Passive) and part.model not in technology.taps)
        for label, size in _drawn_um(part)
        if abs(math.remainder(size, grid_um)) > 1e-6
    ]


def _drawn_um(device: Transistor | Passive) -> Iterator[tuple[str, float]]:
    if isinstance(device, Transistor):
        yield "w/ng" if device.fingers > 1 else "w", device.w_um / device.fingers
        yield "l", device.l_um
    else:
        yield from (("w", device.w_um), ("l", device.l_um))


def junctions_of(finger_m: float, fingers: int, edge_m: float, between_m: float) -> tuple[float, ...]:
    """JUNCTIONS of fingers that share their diffusions, which are so long at the edges and between gates."""

    def diffusion(edges: int, between: int) -> tuple[float, float]:
        length = edges * edge_m + between * between_m
        return finger_m * length, 2 * ((edges + between) * finger_m + length)

    half = fingers // 2
    source = diffusion(1, half) if fingers % 2 else diffusion(2, half - 1)
    drain = source if fingers % 2 else diffusion(0, half)
    return source[0], drain[0], source[1], drain[1]


def expect(values: Mapping[str, float], needed: set[str], optional: set[str]) -> None:
    if unknown := set(values) - needed - optional:
        raise ValueError(f"unsupported parameter {', '.join(sorted(unknown))}")
    if not needed <= set(values):
        raise ValueError(f"this device needs {' and '.join(sorted(needed, reverse=True))}")


def check_range(label: str, size_um: float, low: float, high: float) -> None:
    if not low <= size_um <= high:
        raise ValueError(f"{label} is {size_um:g} µm, but the kit models {low:g}u to {high:g}u")


def ideal(name: str, nodes: tuple[str, ...], value: float, values: Mapping[str, float]) -> Element:
    """A capacitor may be negative: extraction corrects a transistor's own capacitance with one."""
    kind, count = _ELEMENTS[name[0]], whole(values, "m")
    if kind == "r":
        if value < 0:
            raise ValueError("a resistance cannot be negative")
        return Element(name, kind, nodes, (value or _SHORT_OHM) / count)
    return Element(name, kind, nodes, value if kind == "v" else value * count)
