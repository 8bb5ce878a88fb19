"""The IHP SG13G2 process kit: its transistor cards, resistors, statistics, corners and mismatch."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError, warn
from dse.spice.install import locate_kit
from dse.spice.netlist import Passive, Subcircuit, Transistor
from dse.spice.parse import split, statements

KIT_NAME = "IHP SG13G2"
CORNERS = ("tt", "ss", "ff", "sf", "fs")
MISMATCH_TERMS = ("delvto", "factuo", "dw", "dl")
RESISTORS = ("rhigh", "rsil", "rppd")
_RESISTOR_TERMS = ("tc1", "tc2", "smm_rsh", "smm_w", "smm_l")
_TRANSISTOR_FILES = ("cornerMOS{}", "sg13g2_mos{}_stat", "sg13g2_mos{}_parm", "sg13g2_mos{}_mismatch")
_RESISTOR_FILES = ("cornerRES", "resistors_stat", "resistors_mod")
# What the kit specifies, and what is simulated at all. Supplies are for low-voltage and high-voltage devices.
_SPECIFIED_C, _SIMULATED_C = (-40, 125), (-55, 150)
_SPECIFIED_V, _SIMULATED_V, _LEAST_V = (1.5, 3.3), (1.65, 3.63), 0.3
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


@dataclass(frozen=True, eq=False)
class Kit:
    """What simulation needs of the low-voltage transistors, and of the other devices that it was loaded for.

    `nominal`, `sigma` and each of `corners` are shaped (parameter,). `cards` maps each kind of transistor to
    its PSP parameters, as expressions. `mismatch` maps them to the σ of MISMATCH_TERMS: the
    first two for 1 µm² of gate, the others in metres. `resistors` holds the constants of each of RESISTORS.
    """

    parameters: tuple[str, ...]
    nominal: Floats
    sigma: Floats
    corners: dict[str, Floats]
    cards: dict[str, dict[str, str]]
    mismatch: dict[str, tuple[float, ...]]
    resistors: dict[str, dict[str, float]]
    psp_source: Path
    sha256: str  # of what its files say, whatever their white space
    exact_sha256: str  # of the files as they are, which models of format 1 record

    def is_recorded_as(self, sha256: str) -> bool:
        return sha256 in (self.sha256, self.exact_sha256)

    def check_conditions(self, temperature_c: tuple[float, float], supply_v: tuple[float, float]) -> None:
        """Each is (low, high). Warns outside what the kit specifies, and refuses what is far outside."""
        thick = int("hv_nmos" in self.cards)
        (coldest, hottest), most_v = _SIMULATED_C, _SIMULATED_V[thick]
        for end in temperature_c:
            if not coldest <= end <= hottest:
                raise DseError(f"The temperature must be from {coldest} to {hottest} °C, not {end:g}.")
        for end in supply_v:
            if not _LEAST_V <= end <= most_v:
                raise DseError(
                    f"The kit's transistors take a supply of {_LEAST_V} to {most_v} V, not {end:g}."
                )
        (coldest, hottest), most_v = _SPECIFIED_C, _SPECIFIED_V[thick]
        if temperature_c[0] < coldest or temperature_c[1] > hottest:
            warn(
                f"The kit is specified from {coldest} to {hottest} °C. Outside, its models are extrapolated."
            )
        if supply_v[1] > most_v:
            warn(
                f"The kit's transistors are specified up to {most_v} V. Above, their models are extrapolated."
            )

    def values(self, deviations: Floats) -> Floats:
        """Parameter values of chips whose deviations (..., parameter) are given in σ."""
        return self.nominal + self.sigma * deviations

    def threshold_v(self, values: Floats, temperature_c: float) -> float:
        """Roughly the shift of an NMOS's threshold on a chip (parameter,). It only guides the solver."""
        weights = [_THRESHOLD_V.get(name, 0.0) for name in self.parameters]
        return float((values - self.nominal) @ weights) + _THRESHOLD_V_PER_K * (temperature_c - 27)


def load_kit(subcircuits: Iterable[Subcircuit] = ()) -> Kit:
    """The kit under PDK_ROOT if that is set, else the cached copy, fetched on first use.

    High-voltage transistors and resistors have process parameters of their own. It has those only if
    `subcircuits` use such devices, as every further parameter takes further samples to screen.
    """
    parts = [part for subcircuit in subcircuits for part in subcircuit.parts]
    high_voltage = any(isinstance(part, Transistor) and part.kind.startswith("hv_") for part in parts)
    resistors = any(isinstance(part, Passive) and part.model in RESISTORS for part in parts)
    return _read(*locate_kit(), high_voltage, resistors)


@cache
def _read(models: Path, psp_source: Path, high_voltage: bool = False, with_resistors: bool = False) -> Kit:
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
            statistics |= {f"rsh_{name}": sheets[f"rsh_{name}"] for name in RESISTORS}
            films = {
                p["rsh"]: p for w, p in map(split, _lines(card_text)) if w[:1] == [".model"] and "rsh" in p
            }
            for name in RESISTORS:
                resistors[name] = {term: float(films[f"rsh_{name}"][term]) for term in _RESISTOR_TERMS}
    except (OSError, KeyError, ValueError) as error:
        raise DseError(
            f"The process kit in {models} is incomplete or of another release ({error}). "
            "Update it, or unset PDK_ROOT to use the release that dse fetches."
        ) from None
    nominal, sigma, *corners = np.transpose(list(statistics.values()))
    return Kit(
        parameters=tuple(statistics),
        nominal=nominal,
        sigma=sigma,
        corners=dict(zip(CORNERS, corners, strict=True)),
        cards=cards,
        mismatch=mismatch,
        resistors=resistors,
        psp_source=psp_source,
        sha256=_digest(texts),
        exact_sha256=hashlib.sha256("".join(texts).encode()).hexdigest(),
    )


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
