"""A circuit in VACASK's syntax.

The kit repeats its model card inside every transistor. Here each distinct size has one card.
"""

from collections.abc import Mapping, Sequence

from dse.spice.bench import Bench, node_names
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, Device, Element
from dse.spice.psp import MODULE, compiled_model, compiled_static_model
from dse.spice.simulators.interface import Problem
from dse.spice.static_model import ALARM, LIMITS

_MODELS = {"r": "resistor", "c": "capacitor", "v": "vsource", "i": "isource"}


def assignments(values: Mapping[str, float]) -> str:
    return " ".join(f"{name}={float(value):.12e}" for name, value in values.items())


def circuit_lines(devices: Sequence[Device], kit: Kit, psp: str, static: bool = False) -> list[str]:
    """Everything but the control block. Device i is named `d{i}`.

    `psp` is the compiled transistor model's path. The cards read the process parameters from circuit
    variables of the same names. If it is the `static` model, they also read those of LIMITS.
    """
    lines = ["dse", f"ground {GROUND}", f'load "{psp}"']
    lines += ['load "resistor.osdi"', 'load "capacitor.osdi"']
    lines += [f"model {model} {model}" for model in _MODELS.values()]
    nodes, limits, alarm = node_names(devices), "", ""
    if static:
        limits, alarm = "".join(f" {name}=({name})" for name in LIMITS), f" {ALARM}"
        lines.append(f"{ALARM}_load ({ALARM} {GROUND}) resistor r=1")
    cards: dict[tuple[str, float, float, int], str] = {}
    for index, device in enumerate(devices):
        ends = " ".join(nodes[node] for node in device.nodes)
        if isinstance(device, Element):
            key: str = device.kind if device.kind in "rc" else "dc"
            model: str = _MODELS[device.kind]
            # Extraction corrects a transistor's own capacitance with negative ones. The simulator takes none.
            values = {key: max(device.value, 0.0) if device.kind == "c" else device.value}
        else:
            size = (device.kind, device.w_um, device.l_um, device.fingers)
            if size not in cards:
                cards[size] = f"card{len(cards)}"
                card = " ".join(f"{name}=({formula})" for name, formula in kit.formulas(device).items())
                lines.append(f"model {cards[size]} {MODULE} {card}{limits}")
            model, values, ends = cards[size], kit.geometry(device), ends + alarm
        lines.append(f"d{index} ({ends}) {model} {assignments(values)}")
    return lines


def static_circuit(problem: Problem) -> list[str] | None:
    """With the model for operating points, if the kit's can be rewritten into one."""
    if "static" not in problem.prepared:
        library, devices = compiled_static_model(problem.psp_source), problem.bench.devices
        problem.prepared["static"] = library and circuit_lines(devices, problem.kit, library.as_posix(), True)
    return problem.prepared["static"]


def whole_circuit(problem: Problem) -> list[str]:
    if "whole" not in problem.prepared:
        library = compiled_model(problem.psp_source).as_posix()
        problem.prepared["whole"] = circuit_lines(problem.bench.devices, problem.kit, library)
    return problem.prepared["whole"]


def vectors(bench: Bench) -> list[str]:
    """The names of its results in a raw file."""
    names = node_names(bench.devices) if bench.nodes else {}
    return [
        *(f"d{bench.numbers[probe]}:flow(br)" for probe in bench.probes),
        *(names[node] for node in bench.nodes),
    ]
