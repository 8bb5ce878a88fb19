"""The IHP SG13G2 process kit: its transistor cards, statistics, corners and mismatch."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.spice.install import locate_kit
from dse.spice.netlist import DEVICE_NAMES
from dse.spice.parse import split, statements

KIT_NAME = "IHP SG13G2"
CORNERS = ("tt", "ss", "ff", "sf", "fs")
MISMATCH_TERMS = ("delvto", "factuo", "dw", "dl")
_FILES = ("cornerMOSlv", "sg13g2_moslv_stat", "sg13g2_moslv_parm", "sg13g2_moslv_mismatch")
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
    """What simulation needs of the low-voltage transistors.

    `nominal`, `sigma` and each of `corners` are shaped (parameter,). `cards` maps nmos and pmos to
    their PSP parameters, as expressions. `mismatch` maps them to the σ of MISMATCH_TERMS: the
    first two for 1 µm² of gate, the others in metres.
    """

    parameters: tuple[str, ...]
    nominal: Floats
    sigma: Floats
    corners: dict[str, Floats]
    cards: dict[str, dict[str, str]]
    mismatch: dict[str, tuple[float, ...]]
    psp_source: Path
    sha256: str  # of what its files say, whatever their white space
    exact_sha256: str  # of the files as they are, which models of format 1 record

    def is_recorded_as(self, sha256: str) -> bool:
        return sha256 in (self.sha256, self.exact_sha256)

    def values(self, deviations: Floats) -> Floats:
        """Parameter values of chips whose deviations (..., parameter) are given in σ."""
        return self.nominal + self.sigma * deviations

    def threshold_v(self, values: Floats, temperature_c: float) -> float:
        """Roughly the shift of an NMOS's threshold on a chip (parameter,). It only guides the solver."""
        weights = [_THRESHOLD_V.get(name, 0.0) for name in self.parameters]
        return float((values - self.nominal) @ weights) + _THRESHOLD_V_PER_K * (temperature_c - 27)


def load_kit() -> Kit:
    """The kit under PDK_ROOT if that is set, else the cached copy, fetched on first use."""
    return _read(*locate_kit())


@cache
def _read(models: Path, psp_source: Path) -> Kit:
    try:
        texts = [(models / f"{name}.lib").read_text("latin-1") for name in _FILES]
        corner_text, stat_text, card_text, mismatch_text = texts
        sections = _sections(corner_text)
        relative = {name: float(share) for name, share in _GAUSS.findall(stat_text)}
        nominal = np.array([float(sections["mos_tt_stat"][f"{n}_norm"]) for n in relative])
        cards = {w[1]: p for w, p in map(split, _lines(card_text)) if w[:1] == [".model"]}
        spread = _sections(mismatch_text)[""]
        if not relative:
            raise KeyError("process statistics")
        return Kit(
            parameters=tuple(relative),
            nominal=nominal,
            sigma=np.abs(nominal) * np.array(list(relative.values())),
            corners={
                corner: np.array([float(sections[f"mos_{corner}"][n]) for n in relative])
                for corner in CORNERS
            },
            cards={kind: cards[f"sg13g2_lv_{kind}_psp"] for kind in DEVICE_NAMES},
            mismatch={
                kind: tuple(float(spread[f"sg13g2_lv_{kind}_{term}_mm"]) for term in MISMATCH_TERMS)
                for kind in DEVICE_NAMES
            },
            psp_source=psp_source,
            sha256=_digest(texts),
            exact_sha256=hashlib.sha256("".join(texts).encode()).hexdigest(),
        )
    except (OSError, KeyError, ValueError) as error:
        raise DseError(
            f"The process kit in {models} is incomplete or of another release ({error}). "
            "Update it, or unset PDK_ROOT to use the release that dse fetches."
        ) from None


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
