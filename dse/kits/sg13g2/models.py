"""The kit's transistor cards, resistors, statistics, corners and mismatch, read from its ngspice files."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product
from operator import mul
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.kits.sg13g2.devices import CAPACITOR, RESISTORS, TITLE
from dse.kits.sg13g2.files import licence_files, locate_kit
from dse.spice.bench import Die
from dse.spice.devices import JUNCTIONS, junctions_of
from dse.spice.expressions import evaluate
from dse.spice.kit import THRESHOLD, Kit
from dse.spice.netlist import Passive, Transistor
from dse.spice.psp import MODULE
from dse.spice.syntax import split, statements

CORNERS = ("tt", "ss", "ff", "sf", "fs")
MISMATCH_TERMS = ("delvto", "factuo", "dw", "dl")
_FILMS = ("rhigh", "rsil", "rppd")  # in the order of their process parameters
_RESISTOR_TERMS = ("tc1", "tc2", "smm_rsh", "smm_w", "smm_l")
_TRANSISTOR_FILES = ("cornerMOS{}", "sg13g2_mos{}_stat", "sg13g2_mos{}_parm", "sg13g2_mos{}_mismatch")
_RESISTOR_FILES = ("cornerRES", "resistors_stat", "resistors_mod")
_SPECIFIED_C, _SPECIFIED_V = (-40, 125), (1.5, 3.3)  # for low-voltage and high-voltage devices
# The kit's diffusion lengths at the edge of a transistor and between its fingers, in metres.
_EDGE, _BETWEEN = 0.34e-6, 0.38e-6
_RESISTORS_MEASURED_C = 27.0
_WORD = re.compile(r"(?<![\w.])[a-z_]\w*")
# The kit that dse fetches: its hash without white space, and the hash that cell models record for it.
_RELEASED = {
    "4a810ad86807934eb06561866489155b72b999f6ab1cbfc405ef51696e2c9f3c": (
        "191833faeed31272ca758ed56d5de2a6ab09c9cbc726db4f38dbf53f697ef8cd"
    )
}
# Roughly the volts that an NMOS's threshold moves for a unit of a parameter, and for a kelvin.
_THRESHOLD_V = {"sg13g2_lv_nmos_dphibl": 0.05, "sg13g2_lv_nmos_dphibo": -0.26, "sg13g2_lv_nmos_dphibw": 0.05}
_THRESHOLD_V_PER_K = -0.0006
# One line of the kit lacks its second comma.
_GAUSS = re.compile(r"mc_(\w+)\s*=\s*'gauss\(\s*\w+\s*,\s*([\d.e+-]+)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Models(Kit):
    """Of the low-voltage transistors, and of the other devices that it was loaded for.

    `cards` maps each kind of transistor to its PSP parameters, as expressions. `mismatch` maps them to the σ
    of MISMATCH_TERMS: the first two for 1 µm² of gate, the others in metres. `resistors` holds the constants
    of each of RESISTORS, and `capacitors` the factor on a MIM at its corners h and l.
    """

    cards: dict[str, dict[str, str]]
    mismatch: dict[str, tuple[float, ...]]
    resistors: dict[str, dict[str, float]]
    capacitors: dict[str, float]

    def formulas(self, transistor: Transistor) -> dict[str, str]:
        if transistor.kind not in self.cards:
            raise ValueError(f"The kit was not loaded for a circuit with {transistor.kind}.")
        constants = _constants(transistor)
        return {
            name: _WORD.sub(lambda word: constants.get(word[0], word[0]), expression)
            for name, expression in self.cards[transistor.kind].items()
        }

    def card(self, transistor: Transistor, die: Die) -> tuple[str, dict[str, float]]:
        scope = dict(zip(self.parameters, die.process.tolist(), strict=True))
        scope |= {name: float(text) for name, text in _constants(transistor).items()}
        return MODULE, {name: evaluate(text, scope) for name, text in self.cards[transistor.kind].items()}

    def geometry(self, transistor: Transistor, die: Die | None = None) -> dict[str, float]:
        fingers, width = transistor.fingers, transistor.w_um * 1e-6
        junctions = transistor.junctions or junctions_of(width / fingers, fingers, _EDGE, _BETWEEN)
        return {
            "w": width,
            "l": transistor.l_um * 1e-6,
            "nf": fingers,
            "mult": transistor.count,
            "ngcon": 2,
            **dict(zip(JUNCTIONS, junctions, strict=True)),
        }

    def mismatch_terms(self, device: Transistor | Passive) -> tuple[str, ...]:
        if isinstance(device, Transistor):
            return THRESHOLD, "mobility", "width", "length"
        return ("sheet", "width", "length") if device.model in RESISTORS else ()

    def mismatched(self, transistor: Transistor, die: Die, draw: Floats) -> dict[str, float]:
        """The kit's own formula gives the same for a netlist with each parallel copy on a line of its own."""
        threshold, mobility, width, length = map(mul, draw.tolist(), self.mismatch[transistor.kind])
        area, count = transistor.area_um2**0.5, transistor.count**0.5
        return {
            "delvto": threshold / area,
            "factuo": 1 + mobility / area,
            "w": transistor.w_um * 1e-6 + width / count,
            "l": transistor.l_um * 1e-6 + length / count,
        }

    def drift(self, passive: Passive, die: Die, temperature_c: float, draw: Floats | None) -> float:
        """Resistors are linear, and their contacts follow their film."""
        if passive.model == CAPACITOR and die.passive_corner:
            return self.capacitors[die.passive_corner[1]]
        if passive.model not in RESISTORS:
            return 1.0
        film, sheet = self.resistors[passive.model], self.parameters.index(f"rsh_{passive.model}")
        warmer = temperature_c - _RESISTORS_MEASURED_C
        factor = (
            die.process[sheet] / self.nominal[sheet] * (1 + film["tc1"] * warmer + film["tc2"] * warmer**2)
        )
        if draw is not None:
            width, length = passive.w_um, passive.l_um * (passive.bends + 1)
            spread = film["smm_rsh"] / 100, film["smm_w"] / width**0.5, film["smm_l"] / length**0.5
            factor *= np.exp(draw[:3] @ spread / passive.area_um2**0.5)
        return float(factor)

    def local_psp_source(self) -> Path:
        return self.psp_source if self.psp_source and self.psp_source.is_file() else locate_kit()[1]

    def licence_files(self) -> dict[str, str]:
        return licence_files()

    def threshold_v(self, values: Floats, temperature_c: float) -> float:
        weights = [_THRESHOLD_V.get(name, 0.0) for name in self.parameters]
        return float((values - self.nominal) @ weights) + _THRESHOLD_V_PER_K * (temperature_c - 27)


def _constants(transistor: Transistor) -> dict[str, str]:
    """What a card reads besides the process parameters."""
    size = {"w": f"{transistor.w_um}e-6", "l": f"{transistor.l_um}e-6", "ng": f"{transistor.fingers}.0"}
    return size | {"pre_layout": "1", "swsoa": "0"}


@cache
def read_models(
    models: Path, psp_source: Path, simulator: str, high_voltage: bool = False, with_resistors: bool = False
) -> Models:
    texts: list[str] = []

    def read(names: Iterable[str]) -> list[str]:
        found = [(models / f"{name}.lib").read_text("latin-1") for name in names]
        texts.extend(found)
        return found

    try:
        statistics: dict[str, list[float]] = {}
        cards, mismatch, resistors = {}, {}, {}
        for family in ("lv", "hv") if high_voltage else ("lv",):
            corner_text, stat_text, card_text, spread_text = read(f.format(family) for f in _TRANSISTOR_FILES)
            statistics |= _statistics(corner_text, stat_text, "mos_tt_stat", [f"mos_{c}" for c in CORNERS])
            found = {w[1]: p for w, p in map(split, _lines(card_text)) if w[:1] == [".model"]}
            spread = _sections(spread_text)[""]
            for polarity in ("nmos", "pmos"):
                kind, name = f"{family}_{polarity}".removeprefix("lv_"), f"sg13g2_{family}_{polarity}"
                cards[kind] = found[f"{name}_psp"]
                mismatch[kind] = tuple(float(spread[f"{name}_{term}_mm"]) for term in MISMATCH_TERMS)
        if with_resistors:
            corner_text, stat_text, card_text = read(_RESISTOR_FILES)
            sheets = _statistics(corner_text, stat_text, "res_typ_stat", ["res_typ"] * len(CORNERS))
            statistics |= {f"rsh_{name}": sheets[f"rsh_{name}"] for name in _FILMS}
            films = {
                p["rsh"]: p for w, p in map(split, _lines(card_text)) if w[:1] == [".model"] and "rsh" in p
            }
            for name in RESISTORS:
                resistors[name] = {term: float(films[f"rsh_{name}"][term]) for term in _RESISTOR_TERMS}
        capacitors = {level: _factor(models, "cap", level, "cap_carea") for level in "hl"}
        shifts = {
            level: [
                row[0] * (_factor(models, "res", level, name) - 1) if name.startswith("rsh_") else 0.0
                for name, row in statistics.items()
            ]
            for level in "hl"
        }
    except (OSError, KeyError, ValueError) as error:
        raise DseError(
            f"The process kit in {models} is incomplete or of another release ({error}). "
            "Update it, or unset PDK_ROOT to use the release that dse fetches."
        ) from None
    nominal, sigma, *corners = np.transpose(list(statistics.values()))
    return Models(
        title=TITLE,
        simulator=simulator,
        specified_c=_SPECIFIED_C,
        specified_v=_SPECIFIED_V[high_voltage],
        passive_corners={r + c: np.array(shifts[r]) for r, c in product("hl", repeat=2)},
        capacitors=capacitors,
        parameters=tuple(statistics),
        nominal=nominal,
        sigma=sigma,
        corners=dict(zip(CORNERS, corners, strict=True)),
        cards=cards,
        mismatch=mismatch,
        resistors=resistors,
        psp_source=psp_source,
        sha256=_digest(texts),
        other_sha256=(hashlib.sha256("".join(texts).encode()).hexdigest(),),  # as models of format 1 have it
    )


def _factor(models: Path, family: str, level: str, name: str) -> float:
    """A parameter of the resistors or capacitors at their corner h or l, over its typical value."""
    sections = _sections((models / f"corner{family.upper()}.lib").read_text("latin-1"))
    case = {"h": "wcs", "l": "bcs"}[level]
    return evaluate(sections[f"{family}_{case}"][name], {}) / float(sections[f"{family}_typ"][name])


def _statistics(corner_text: str, stat_text: str, typical: str, corners: list[str]) -> dict[str, list[float]]:
    """By parameter that varies: its nominal value, its σ, and its value in each section of `corners`."""
    sections, found = _sections(corner_text), {}
    for name, share in _GAUSS.findall(stat_text):
        nominal = float(sections[typical][f"{name}_norm"])
        found[name] = [nominal, abs(nominal) * float(share), *(float(sections[c][name]) for c in corners)]
    if not found:
        raise KeyError("process statistics")
    return found


def _digest(texts: list[str]) -> str:
    lines = ["".join(line.split()) for text in texts for line in text.splitlines()]
    digest = hashlib.sha256("\n".join(filter(None, lines)).encode()).hexdigest()
    return _RELEASED.get(digest, digest)


def _lines(text: str) -> list[str]:
    return [statement for _, statement in statements(text)]


def _sections(text: str) -> dict[str, dict[str, str]]:
    """The .param values of each .lib section; those before any section are under ''."""
    sections: dict[str, dict[str, str]] = {"": {}}
    current = sections[""]
    for words, pairs in map(split, _lines(text)):
        if words[:1] == [".lib"]:
            current = sections.setdefault(words[-1], {})
        elif words[:1] == [".param"]:
            current.update(pairs)
    return sections
