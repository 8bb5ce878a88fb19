"""Simulate a kit's transistors, and say what is wrong with its description."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dse.files import PathLike
from dse.kits import load_kit, technology_named
from dse.kits.described import Described
from dse.kits.described.models import Models
from dse.kits.described.reference import library_gains, library_gate_v, library_ohms
from dse.kits.mirrors import mirrored, spread_of
from dse.spice.bench import NOMINAL_TEMPERATURE_C
from dse.spice.kit import Kit
from dse.spice.netlist import Passive, Transistor
from dse.spice.simulators import simulator_of

MIRRORS = 400
_SAME_V, _SAME_SHARE = 2e-4, 0.01
_STANDARD_ERRORS = 4
_FAR_CORNER = 10  # σ of the process


def check_kit(kit: PathLike, *, mirrors: int = MIRRORS) -> dict[str, Any]:
    """Simulate a diode and a mirror of each of a kit's transistors, at 100 nA (docs/kits.md).

    A description that cannot be used at all raises a `DseError`.

    Args:
        kit: A built-in kit, a `kit.toml`, or its folder.
        mirrors: How many to draw with the library's own mismatch.

    Returns:
        The figures of `dse kit check --json`. The check has failed if there are `problems`.
    """
    technology = technology_named(kit)
    loaded = load_kit(technology=technology)
    found: dict[str, Any] = {"kit": loaded.title, "simulator": simulator_of(loaded).version()}
    found |= {"process_parameters": len(loaded.parameters), "transistors": [], "problems": []}
    for model, probe in technology.probes.items():
        own = (
            (technology, loaded) if isinstance(technology, Described) and isinstance(loaded, Models) else None
        )
        if isinstance(probe, Transistor):
            figures = {"model": model, "w_um": probe.w_um, "l_um": probe.l_um, **_figures(probe, loaded)}
            if own:
                figures["library_gate_v"] = {c: library_gate_v(*own, probe, c) for c in loaded.corners}
            if own and not own[1].description.transistors[probe.kind].threshold_mv_um:
                figures["library_gain_sigma"] = float(np.log(library_gains(*own, probe, mirrors)).std(ddof=1))
            found["transistors"].append(figures)
            found["problems"] += _problems(figures, mirrors)
        elif own and probe.kind == "r":
            found["problems"] += _resistor_problems(*own, probe)
    return found


def _figures(transistor: Transistor, kit: Kit) -> dict[str, Any]:
    spread, volts = (
        spread_of(transistor, kit),
        mirrored(transistor, kit, list(map(kit.die, kit.corners)))[:, 1],
    )
    gate_v = dict(zip(kit.corners, volts.tolist(), strict=True))
    return {"gate_v": gate_v, "process_sigma_v": spread.process_v, "gain_sigma": spread.gain_sigma}


def _problems(figures: dict[str, Any], mirrors: int) -> Iterator[str]:
    model, gate_v = figures["model"], figures["gate_v"]
    for corner, volts in figures.get("library_gate_v", {}).items():
        if abs(volts - gate_v[corner]) > _SAME_V:
            yield (
                f"At {corner}, {model} has {gate_v[corner]:.4f} V as dse reads it, and {volts:.4f} V as "
                "ngspice does. Name sections in [corners] that draw nothing at random."
            )
    farthest_v = max(abs(volts - gate_v["tt"]) for volts in gate_v.values())
    if len(gate_v) > 1 and farthest_v < _SAME_V:
        yield f"No corner moves {model}. Check the sections in [corners]."
    if (sigmas := farthest_v / figures["process_sigma_v"]) > _FAR_CORNER:
        yield f"A corner of {model} lies {sigmas:.0f}σ out. [process] lacks a parameter, or a σ is too small."
    own, theirs = figures["gain_sigma"], figures.get("library_gain_sigma")
    if theirs is not None and abs(theirs / own - 1) > _STANDARD_ERRORS / (2 * mirrors) ** 0.5:
        yield (
            f"A mirror of {model} has a σ of {own:.2%} as dse reads it, and {theirs:.2%} with the "
            "library's own draws. Leave [mismatch] out, and give threshold_mv_um."
        )


def _resistor_problems(technology: Described, kit: Models, resistor: Passive) -> Iterator[str]:
    own = kit.passive_value(resistor, kit.die("tt"), NOMINAL_TEMPERATURE_C, None)
    if abs((theirs := library_ohms(technology, kit, resistor)) / own - 1) > _SAME_SHARE:
        yield f"{resistor.model} has {own:.4g} Ω as dse reads it, and {theirs:.4g} Ω as ngspice does."
