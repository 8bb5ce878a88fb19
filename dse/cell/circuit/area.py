"""The area that a device takes once it is laid out, from the kit's layout rules (docs/costs.md).

Each device gets a rectangle: its drawn shapes, its contacts, and one spacing to a neighbour in each
direction. Nothing in that is fitted. A newer cell's transistors count as the banks that a layout makes of
them, with factors that are fitted to layouts. Lengths are in µm.
"""

import math
from collections.abc import Iterable

from dse.spice.kit import Rules, Technology
from dse.spice.netlist import Element, Passive, Transistor

LONG_UM = 1.7  # a longer gate takes a row's height; shorter ones are stacked


def bank_terms(transistors: Iterable[Transistor], rules: Rules) -> tuple[float, float, int]:
    """Of one part: the area and the width of its banks of long gates, and the number of its other banks.

    Those under one gate make a bank, which is one strip wider than they are, for the gate's contact.
    """
    pad = rules.contact + 2 * rules.contact_enclosure
    widths: dict[tuple[str, str, float], float] = {}
    for each in transistors:
        key, strip = (each.kind, each.nodes[1], each.l_um), max(each.w_um / each.fingers, pad)
        widths.setdefault(key, pad + rules.diffusion_space)
        widths[key] += each.count * each.fingers * (strip + rules.diffusion_space)
    long = [(width, l_um) for (_, _, l_um), width in widths.items() if l_um >= LONG_UM]
    return sum(width * l_um for width, l_um in long), sum(width for width, _ in long), len(widths) - len(long)


def transistor_um2(transistor: Transistor, rules: Rules) -> float:
    """All its fingers and parallel copies: in a row that shares diffusion, or stacked under one gate."""
    fingers, copies = transistor.fingers, transistor.count
    return min(
        _array_um2(transistor, fingers * copies, 1, rules), _array_um2(transistor, fingers, copies, rules)
    )


def _array_um2(transistor: Transistor, gates: int, strips: int, rules: Rules) -> float:
    """`strips` diffusions, each crossed by the same `gates` lines of poly, and contacted between them."""
    width = round(transistor.w_um / transistor.fingers, 6)
    pad = round(rules.contact + 2 * rules.contact_enclosure, 3)
    # A channel that is narrower than a contact's pad widens at its ends, and the poly must clear that step.
    gap = rules.contact_to_gate if width >= pad else rules.poly_to_diffusion + rules.contact_enclosure
    along = gates * (transistor.l_um + 2 * gap + rules.contact) + pad + rules.diffusion_space
    gate_head = rules.gate_contact_to_diffusion + rules.contact + rules.contact_enclosure
    across = strips * (max(width, pad) + rules.diffusion_space) - rules.diffusion_space
    across += rules.end_cap + gate_head + rules.poly_space + rules.well_edge * ("pmos" in transistor.kind)
    rim = rules.thick_oxide * transistor.kind.startswith("hv_")
    return (along + rim) * (across + rim)


def passive_um2(element: Element, technology: Technology) -> float:
    """A capacitor, resistor or tap of the kit, or what would be drawn for an ideal one. Sources take none."""
    rules = technology.rules
    if not isinstance(element, Passive):
        drawn = {"c": _ideal_capacitor_um2, "r": _ideal_resistor_um2}.get(element.kind)
        return drawn(element.value, rules) if drawn else 0.0
    if element.model in technology.taps:
        return element.count * (element.w_um + rules.diffusion_space) * (element.l_um + rules.diffusion_space)
    if element.kind == "c":
        return element.count * _capacitor_um2(element.w_um, element.l_um, rules)
    folded_um = element.w_um + element.bends * (element.w_um + element.spacing_um)
    return element.count * _resistor_um2(folded_um, element.l_um, rules)


def _capacitor_um2(w_um: float, l_um: float, rules: Rules) -> float:
    """A MIM capacitor, counted beside the transistors, though a layout can put it above them."""
    return (w_um + rules.capacitor_rim) * (l_um + rules.capacitor_rim)


def _resistor_um2(w_um: float, l_um: float, rules: Rules) -> float:
    """The stripes of a poly resistor, `w_um` across all of them, with a head at each end."""
    return (w_um + rules.resistor_rim) * (l_um + 2 * rules.resistor_head + rules.resistor_rim)


def _ideal_capacitor_um2(farad: float, rules: Rules) -> float:
    """As a square MIM. Less than the smallest one is a parasitic of the wiring, and takes no room."""
    plate_um2 = farad / rules.capacitor_farad_per_um2
    if plate_um2 < rules.smallest_capacitor_um2:
        return 0.0
    return _capacitor_um2(math.sqrt(plate_um2), math.sqrt(plate_um2), rules)


def _ideal_resistor_um2(ohm: float, rules: Rules) -> float:
    """As the narrowest of high resistance. Less than one square of it is a parasitic of the wiring."""
    squares, width = ohm / rules.resistor_ohm_per_square, rules.resistor_width
    return _resistor_um2(width, squares * width, rules) if squares >= 1 else 0.0
