"""A described kit's devices as ngspice itself reads their subcircuits: the check of how they are read here.

ngspice gets the statements that those devices need, and no file. None of them can be a command.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.errors import DseError
from dse.kits.described import Described
from dse.kits.described.library import parsed
from dse.kits.described.models import Models
from dse.kits.mirrors import mirror
from dse.spice.netlist import GROUND, Device, Element, Passive, Transistor
from dse.spice.simulators.ngspice.batch import OPTIONS
from dse.spice.simulators.ngspice.run import run_deck
from dse.spice.write import spice_part

_PATIENCE_S = 600
_ACROSS_V = 1e-3


def library_gate_v(technology: Described, kit: Models, transistor: Transistor, corner: str) -> float:
    return abs(_operating_point(technology, kit, mirror(transistor, kit), ["v(g)"], corner).item())


def library_gains(technology: Described, kit: Models, transistor: Transistor, count: int) -> Floats:
    """(count,): the output currents of as many mirrors, with the library's own draws of mismatch."""
    parts = [part for number in range(count) for part in mirror(transistor, kit, str(number))]
    outputs = [f"i(vout{number})" for number in range(count)]
    return np.abs(_operating_point(technology, kit, parts, outputs, "tt", mismatch=True))


def library_ohms(technology: Described, kit: Models, resistor: Passive) -> float:
    ports = parsed(kit.libraries["tt"].subcircuits[resistor.model][0])[0][2:]
    parts = [
        replace(resistor, substrate=GROUND if len(ports) > 2 else None),
        Element("va", "v", ("a", GROUND), _ACROSS_V),
        Element("vb", "v", ("b", GROUND), 0.0),
    ]
    return _ACROSS_V / _operating_point(technology, kit, parts, ["i(vb)"], "tt").item()


def _operating_point(
    technology: Described,
    kit: Models,
    parts: Sequence[Device],
    vectors: Sequence[str],
    corner: str,
    mismatch: bool = False,
) -> Floats:
    models = [kit.description.model_of(part) for part in parts if isinstance(part, Transistor | Passive)]
    library = kit.libraries[corner].needed_by(models)
    switches = {name: repr(value) for name, value in kit.description.mismatch.items() if mismatch}
    lines = [f".options scale={library.metres:g} wnflag=1 seed=1", OPTIONS]
    lines += [f".param {name} = {text}" for name, text in (library.parameters | switches).items()]
    lines += [*library.models, *(line for body in library.subcircuits.values() for line in (*body, ".ends"))]
    (raw,) = run_deck(
        [*lines, *(spice_part(technology, part) for part in parts), ".op"], ["r.raw"], _PATIENCE_S
    )
    if raw is None:
        raise DseError(f"ngspice finds no operating point with the library's own {models[0]} at {corner}.")
    return raw.of(vectors)[0]
