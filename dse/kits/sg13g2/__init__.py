"""The open IHP SG13G2 kit: 130 nm, with PSP transistor models."""

import re
from collections.abc import Collection

from dse.kits.sg13g2 import devices
from dse.kits.sg13g2.files import locate_kit
from dse.kits.sg13g2.models import read_models
from dse.spice.kit import Calibration, Kit, Rules, Technology
from dse.spice.netlist import GROUND, Part, Passive, Transistor, terminals

# The comments name the kit's rules.
RULES = Rules(
    grid=0.005,
    contact=0.16,  # Cnt.a
    contact_enclosure=0.07,  # Cnt.c, Cnt.d
    contact_to_gate=0.11,  # Cnt.f
    gate_contact_to_diffusion=0.14,  # Cnt.e
    diffusion_space=0.21,  # Act.b
    poly_space=0.18,  # Gat.b
    poly_to_diffusion=0.07,  # Gat.d
    end_cap=0.18,  # Gat.c
    well_edge=0.31 + 0.31,  # NW.c, NW.d
    thick_oxide=2 * 0.27,  # TGO.a, TGO.b
    latch_um2=8.16 * 3.78,  # sg13g2_dlhq_1, the only latch without a reset; dlhrq_1 is 12 % smaller
    inverter_um2=1.44 * 3.78,  # sg13g2_inv_1: that latch has no inverted output
    capacitor_rim=2 * 0.6 + 0.6,  # MIM.c, Mn.f
    capacitor_farad_per_um2=devices.PLATE_F_UM2,
    smallest_capacitor_um2=1.3,  # MIM.f
    resistor_rim=2 * 0.18 + 0.18,  # Rhi.c, Gat.b
    resistor_head=0.2 + 0.16 + 0.07,  # Rhi.d, and the contact
    resistor_width=0.5,  # Rhi.a
    resistor_ohm_per_square=devices.RESISTORS["rhigh"].sheet_ohm,
)
_LIBRARIES = {"hv": "cornerMOShv.lib mos_tt", "c": "cornerCAP.lib cap_typ", "r": "cornerRES.lib res_typ"}


class Sg13g2(Technology):
    title = devices.TITLE
    rules = RULES
    calibration = Calibration((1.24, 3.69, 3.92), 1.19, 3.24, 23.6, (19.7, 2.96), (32.0, 0.64))
    simulators = ("vacask", "ngspice")
    uses_psp = True
    transistors = devices.TRANSISTOR_MODELS
    models = devices.MODELS
    taps = devices.TAPS
    device = staticmethod(devices.kit_device)
    model_and_size = staticmethod(devices.model_and_size)

    def pins(self, part: Part) -> tuple[str, ...]:
        """Early releases of the kit gave a resistor no substrate pin; the present one needs it."""
        lacking = isinstance(part, Passive) and part.model in devices.RESISTORS and not part.substrate
        return (*part.nodes, GROUND) if lacking else terminals(part)

    def is_library(self, file: str) -> bool:
        return bool(re.fullmatch(r"corner(mos[lh]v|cap|res)\.lib", file))

    def library_lines(self, parts: Collection[Part]) -> list[str]:
        used = {part.kind[:2] for part in parts if isinstance(part, Transistor | Passive)}
        others = (text for kind, text in _LIBRARIES.items() if kind in used)
        return [f".lib {text}" for text in ("cornerMOSlv.lib mos_tt", *others)]

    def load(self, parts: Collection[Part], simulator: str) -> Kit:
        """The kit under PDK_ROOT if that is set, else the cached copy, fetched on first use.

        High-voltage transistors and resistors have process parameters of their own. It has those only if
        there are such parts, as every further parameter takes further samples to screen.
        """
        high_voltage = any(isinstance(part, Transistor) and part.kind.startswith("hv_") for part in parts)
        resistors = any(isinstance(part, Passive) and part.model in devices.RESISTORS for part in parts)
        return read_models(*locate_kit(), simulator, high_voltage, resistors)
