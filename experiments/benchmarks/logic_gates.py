"""For logic.py: map Verilog onto a library's standard cells with Yosys, and simulate the gates."""

import ast
import json
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

# ABC's default script does not end on adder trees of this size.
SCRIPT = (
    "read_verilog network.v; synth -flatten -noabc -top network; "
    "abc -liberty cells.lib -script +strash;dc2;amap,-m; opt_clean -purge; write_json mapped.json"
)
_TOKENS = re.compile(r"(\w+)\s*(?::\s*([^;\n]*);|\(([^()]*)\)\s*(\{)?)|\}")
_OPERATORS = {ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or, ast.BitXor: np.bitwise_xor}


@dataclass
class Group:
    """One of a liberty file."""

    name: str = ""
    values: dict[str, str] = field(default_factory=dict)
    groups: dict[str, list["Group"]] = field(default_factory=lambda: defaultdict(list))


@dataclass(frozen=True)
class Gates:
    """All of one kind."""

    cell: Group
    output: Group
    inputs: dict[str, np.ndarray]  # by pin, (gate,): the nets
    outputs: np.ndarray


@dataclass(frozen=True)
class Mapped:
    """The nets 0 and 1 hold those levels."""

    gates: list[Gates]
    inputs: list[int]
    outputs: list[int]
    supply_v: float

    @property
    def area_um2(self) -> float:
        return sum(float(each.cell.values["area"]) * len(each.outputs) for each in self.gates)

    def simulate(self, levels: np.ndarray) -> tuple[np.ndarray, float]:
        """(pattern, input) → the outputs (pattern, output), and the mean nJ from one pattern to the next.

        Every gate has the same delay, so glitches count. A toggle takes ½CV² of the pins on its net, and the
        driver's internal energy at the library's sharpest edge. Wires and leakage take nothing.
        """
        nets = 1 + max([*self.inputs, *(each.outputs.max() for each in self.gates)])
        packed = np.packbits(levels.T, axis=1)
        state = np.zeros((nets, packed.shape[1]), np.uint8)
        state[1], state[self.inputs] = 255, np.packbits(np.roll(levels, 1, axis=0).T, axis=1)
        self._settle(state)
        changes = np.bitwise_count(state[self.inputs] ^ packed).sum(axis=1)
        state[self.inputs] = packed
        toggles = self._settle(state)
        toggles[self.inputs] = changes
        load_pf = np.zeros(nets)
        for each in self.gates:
            for pin in each.cell.groups["pin"]:
                if pin.name in each.inputs:
                    np.add.at(load_pf, each.inputs[pin.name], float(pin.values["capacitance"]))
        toggle_pj = load_pf * self.supply_v**2 / 2
        for each in self.gates:
            toggle_pj[each.outputs] += _internal_pj(each.output, load_pf[each.outputs])
        outputs = np.unpackbits(state[self.outputs], axis=1, count=len(levels)).T
        return outputs, float(toggles @ toggle_pj) / len(levels) / 1000

    def _settle(self, state: np.ndarray) -> np.ndarray:
        """(net,): how often each toggles, over all patterns."""
        toggles, moved = np.zeros(len(state)), np.ones(len(state), bool)
        functions = [_parsed(each.output.values["function"]) for each in self.gates]
        while moved.any():
            changes = []
            for each, function in zip(self.gates, functions, strict=True):
                due = np.any([moved[nets] for nets in each.inputs.values()], axis=0)
                levels = _evaluated(function, {pin: state[nets[due]] for pin, nets in each.inputs.items()})
                changes.append((each.outputs[due], levels))
            moved[:] = False
            for nets, levels in changes:
                counts = np.bitwise_count(state[nets] ^ levels).sum(axis=1)
                state[nets], moved[nets] = levels, counts > 0
                toggles[nets] += counts
        return toggles


def mapped(verilog: str, liberty: Path) -> Mapped:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "network.v").write_text(verilog)
        shutil.copy(liberty, folder / "cells.lib")
        subprocess.run(["yosys", "-q", "-p", SCRIPT], cwd=folder, check=True)
        module = json.loads((folder / "mapped.json").read_text())["modules"]["network"]
    library, by_kind = _library(liberty.read_text()), defaultdict(list)
    for gate in module["cells"].values():
        by_kind[gate["type"]].append({pin: int(nets[0]) for pin, nets in gate["connections"].items()})
    gates = []
    for cell in library.groups["cell"]:
        if found := by_kind.pop(cell.name, None):
            nets = {pin: np.array([gate[pin] for gate in found]) for pin in found[0]}
            (output,) = (pin for pin in cell.groups["pin"] if pin.values["direction"] == "output")
            outputs = nets.pop(output.name)
            gates.append(Gates(cell, output, nets, outputs))
    if by_kind:
        raise SystemExit(f"Yosys left {', '.join(by_kind)} unmapped.")
    ports = ([int(net) for net in module["ports"][port]["bits"]] for port in "xy")
    return Mapped(gates, *ports, float(library.values["nom_voltage"]))


def _library(text: str) -> Group:
    stack = [Group()]
    for token in _TOKENS.finditer(re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)):
        key, value, arguments, opens = token.groups()
        if opens:
            stack[-1].groups[key].append(group := Group(arguments.strip('" ')))
            stack.append(group)
        elif key:
            stack[-1].values[key] = (value or arguments or "").strip('" ')
        else:
            stack.pop()
    (library,) = stack[0].groups["library"]
    if library.values["capacitive_load_unit"].replace(" ", "").lower() != "1,pf":
        raise SystemExit("The library must give its capacitances in pF.")
    return library


def _internal_pj(output: Group, load_pf: np.ndarray) -> np.ndarray:
    """The mean over the inputs that can cause a toggle, and over both edges. Tables are (edge time, load)."""
    tables = [
        table for arc in output.groups["internal_power"] for edges in arc.groups.values() for table in edges
    ]
    found = []
    for table in tables:
        loads, values = (
            np.array(re.findall(r"[-+.\de]+", table.values[key]), float) for key in ("index_2", "values")
        )
        found.append(np.interp(load_pf, loads, values[: len(loads)]))
    return np.mean(found, axis=0) if found else 0 * load_pf


def _parsed(function: str) -> ast.expr:
    return ast.parse(function.translate(str.maketrans("!*+", "~&|")), mode="eval").body


def _evaluated(node: ast.expr, pins: dict[str, np.ndarray]) -> np.ndarray:
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_evaluated(node.left, pins), _evaluated(node.right, pins))
    return ~_evaluated(node.operand, pins) if isinstance(node, ast.UnaryOp) else pins[node.id]
