"""A current mirror of each of a kit's transistors: what the process and mismatch do to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, Device, Element, Transistor
from dse.spice.solve import solve

MIRROR_A = 100e-9
_LEAST_V, _LEAST_SHARE = 1e-4, 1e-4  # less spread than this is none


@dataclass(frozen=True)
class Spread:
    gate_v: float  # of the typical diode at MIRROR_A
    process_v: float  # its σ
    gain_sigma: float  # of the mirror under mismatch, as a share of the gain


def mirror(transistor: Transistor, kit: Kit, name: str = "") -> list[Device]:
    """Its gate is the node `g{name}`, and `vout{name}` carries its output. A PMOS's lies below ground."""
    sign, gate, out = 1 if transistor.kind.endswith("nmos") else -1, f"g{name}", f"out{name}"
    return [
        Element(f"iin{name}", "i", (GROUND, gate), sign * MIRROR_A),
        replace(transistor, name=f"xa{name}", nodes=(gate, gate, GROUND, GROUND)),
        replace(transistor, name=f"xb{name}", nodes=(out, gate, GROUND, GROUND)),
        Element(f"vout{name}", "v", (out, GROUND), sign * min(kit.specified_v, 2.0) / 2),
    ]


def mirrored(transistor: Transistor, kit: Kit, dies: Sequence[Die]) -> Floats:
    """(die, 2): the magnitudes of the output current and of the gate's voltage."""
    bench = Bench(mirror(transistor, kit), ["vout"], nodes=["g"])
    found = np.abs(solve(bench, kit, [Stimulus()], dies, workers=1).currents_a[0][:, 0])
    if not np.isfinite(found).all():
        raise DseError(f"A mirror of the kit's {transistor.kind} does not converge at {MIRROR_A * 1e9:g} nA.")
    return found


def spread_of(transistor: Transistor, kit: Kit) -> Spread:
    """From one σ of each process parameter, and of each term of mismatch."""
    steps = np.vstack([kit.nominal, kit.values(np.eye(len(kit.parameters)))])
    draws = [Die(kit.nominal, draws={pair: 1.0}) for pair in kit.mismatch_pairs(mirror(transistor, kit))]
    amperes, volts = mirrored(transistor, kit, [*map(Die, steps), *draws]).T
    return Spread(
        float(volts[0]),
        float(np.linalg.norm(volts[: len(steps)] - volts[0])),
        float(np.linalg.norm(np.log(amperes[len(steps) :] / amperes[0]))),
    )


def check_variation(kit: Kit, transistors: Mapping[str, Transistor]) -> None:
    """Refuse a kit in which one of these does not vary: it would prove what real chips do not keep."""
    for model, transistor in transistors.items():
        spread = spread_of(transistor, kit)
        if spread.process_v < _LEAST_V:
            raise DseError(f"no parameter in [process] moves {model}. List its threshold's, with its σ.")
        if spread.gain_sigma < _LEAST_SHARE:
            raise DseError(
                f"mismatch does not move {model}. Turn the library's on in [mismatch], or give the "
                "transistor a threshold_mv_um."
            )
