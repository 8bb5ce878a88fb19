"""The area that a device takes once it is laid out, from the layout rules of IHP SG13G2 (docs/costs.md).

Each device gets a rectangle: its drawn shapes, its contacts, and one spacing to a neighbour in each
direction. Nothing is fitted. Lengths are in µm, and the comments name the kit's rules.
"""

import math

from dse.spice.devices import RESISTORS, TAPS
from dse.spice.netlist import Element, Passive, Transistor

CONTACT = 0.16  # Cnt.a
CONTACT_ENCLOSURE = 0.07  # Cnt.c, Cnt.d: by diffusion and by poly
CONTACT_TO_GATE = 0.11  # Cnt.f
GATE_CONTACT_TO_DIFFUSION = 0.14  # Cnt.e
DIFFUSION_SPACE = 0.21  # Act.b
POLY_SPACE = 0.18  # Gat.b
POLY_TO_DIFFUSION = 0.07  # Gat.d
END_CAP = 0.18  # Gat.c
WELL_EDGE = 0.31 + 0.31  # NW.c, NW.d: from a PMOS to its well's edge, and on to the nearest NMOS
THICK_OXIDE = 2 * 0.27  # TGO.a, TGO.b: around the diffusion of a high-voltage transistor, and on to the next
CONTACT_PAD = round(CONTACT + 2 * CONTACT_ENCLOSURE, 3)

MIM_ENCLOSURE = 0.6  # MIM.c: by the lower plate
PLATE_SPACE = 0.6  # Mn.f: between wide metals
SMALLEST_MIM_UM2 = 1.3  # MIM.f
MIM_FARAD_PER_UM2 = 1.5e-15

RESISTOR_WIDTH = 0.5  # Rhi.a
RESISTOR_ENCLOSURE = 0.18  # Rhi.c
RESISTOR_HEAD = 0.2 + CONTACT + CONTACT_ENCLOSURE  # Rhi.d, and the contact

LATCH_UM2 = 8.16 * 3.78  # the standard cell sg13g2_dlhq_1
INVERTER_UM2 = 1.44 * 3.78  # sg13g2_inv_1: that latch has no inverted output


def transistor_um2(transistor: Transistor) -> float:
    """All its fingers and parallel copies: in a row that shares diffusion, or stacked under one gate."""
    fingers, copies = transistor.fingers, transistor.count
    return min(_array_um2(transistor, fingers * copies, 1), _array_um2(transistor, fingers, copies))


def _array_um2(transistor: Transistor, gates: int, strips: int) -> float:
    """`strips` diffusions, each crossed by the same `gates` lines of poly, and contacted between them."""
    width = round(transistor.w_um / transistor.fingers, 6)
    # A channel that is narrower than a contact's pad widens at its ends, and the poly must clear that step.
    gap = CONTACT_TO_GATE if width >= CONTACT_PAD else POLY_TO_DIFFUSION + CONTACT_ENCLOSURE
    along = gates * (transistor.l_um + 2 * gap + CONTACT) + CONTACT_PAD + DIFFUSION_SPACE
    gate_head = GATE_CONTACT_TO_DIFFUSION + CONTACT + CONTACT_ENCLOSURE
    across = strips * (max(width, CONTACT_PAD) + DIFFUSION_SPACE) - DIFFUSION_SPACE
    across += END_CAP + gate_head + POLY_SPACE + WELL_EDGE * ("pmos" in transistor.kind)
    rim = THICK_OXIDE * transistor.kind.startswith("hv_")
    return (along + rim) * (across + rim)


def passive_um2(element: Element) -> float:
    """A capacitor, resistor or tap of the kit, or what would be drawn for an ideal one. Sources take none."""
    if not isinstance(element, Passive):
        drawn = {"c": _ideal_capacitor_um2, "r": _ideal_resistor_um2}.get(element.kind)
        return drawn(element.value) if drawn else 0.0
    if element.model in TAPS:
        return element.count * (element.w_um + DIFFUSION_SPACE) * (element.l_um + DIFFUSION_SPACE)
    if element.kind == "c":
        return element.count * _capacitor_um2(element.w_um, element.l_um)
    folded_um = element.w_um + element.bends * (element.w_um + element.spacing_um)
    return element.count * _resistor_um2(folded_um, element.l_um)


def _capacitor_um2(w_um: float, l_um: float) -> float:
    """A MIM capacitor, counted beside the transistors, though a layout can put it above them."""
    rim = 2 * MIM_ENCLOSURE + PLATE_SPACE
    return (w_um + rim) * (l_um + rim)


def _resistor_um2(w_um: float, l_um: float) -> float:
    """The stripes of a poly resistor, `w_um` across all of them, with a head at each end."""
    rim = 2 * RESISTOR_ENCLOSURE + POLY_SPACE
    return (w_um + rim) * (l_um + 2 * RESISTOR_HEAD + rim)


def _ideal_capacitor_um2(farad: float) -> float:
    """As a square MIM. Less than the smallest one is a parasitic of the wiring, and takes no room."""
    plate_um2 = farad / MIM_FARAD_PER_UM2
    return _capacitor_um2(*[math.sqrt(plate_um2)] * 2) if plate_um2 >= SMALLEST_MIM_UM2 else 0.0


def _ideal_resistor_um2(ohm: float) -> float:
    """As the narrowest `rhigh`. Less than one square of it is a parasitic of the wiring."""
    squares = ohm / RESISTORS["rhigh"].sheet_ohm
    return _resistor_um2(RESISTOR_WIDTH, squares * RESISTOR_WIDTH) if squares >= 1 else 0.0
