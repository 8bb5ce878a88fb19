"""Guess every node voltage of a large network, so that it needs no power-up.

A front and its cells behave alike wherever they stand. So one front with a cell of each register, the
*donor*, is swept over the currents of its stage. Its cells' outputs give the network's currents layer by
layer, and those currents give the voltages. A negative sum pulls its node down, so the donor is also swept
with its outputs lowered. The guess only starts the simulator, and is never a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from dse.arrays import Floats, Ints
from dse.cell.bench import stage_bench, sweep
from dse.cell.circuit import CellCircuit
from dse.cell.fit.curve import spaced
from dse.cell.model import StageName
from dse.network import Design, wire
from dse.network.evaluate import ideal_bias_na
from dse.signoff.netlist import bias_name, node, weight_name
from dse.spice.control import Bench, Die
from dse.spice.guessed import Guess
from dse.spice.kit import Kit
from dse.spice.netlist import NANO, Element

SWEPT_CURRENTS, CLAMPED_CURRENTS = 13, 7  # a side
HEADROOM = 1.5  # a hidden front is swept to so many times its valid range
SECONDS_PER_DIE = 4.0  # for the donors of a shipped cell
# Newton's method finds a rectifier's state from further out on the right side of its knee, but not across it.
# So retries move the sums near zero outwards, and each takes the knee to be somewhere else.
OUTWARDS_NA, KNEES_NA = 1.5, (None, -0.2, 0.6, -1.0)
TIED_V = 0.03  # a node this close to its cell's output follows it
SOFT_NA = 0.2  # voltages follow the logarithm of the current, down to about this


Sweeps = dict[StageName, Floats]
"""One die's donors, each (current, outputs held or lowered, column)."""


@dataclass(frozen=True, eq=False)
class _Donor:
    bench: Bench
    registers: Ints
    currents_na: Floats


@dataclass(frozen=True, eq=False)
class _Layer:
    """Fronts with their cells, and for each of their nodes its front and the donor's column to copy."""

    stage: StageName
    source: Ints  # (cell,)
    target: Ints  # (cell,)
    output_column: Ints  # (cell,)
    front: Ints  # (node,)
    column: Ints  # (node,)
    output: Ints  # (node,): its cell's target, or −1 in a front


class NetworkGuesser:
    """`nodes` names the nodes that it guesses: all but the rails and the outputs."""

    variants = len(KNEES_NA)

    def __init__(
        self,
        design: Design,
        circuit: CellCircuit,
        kit: Kit,
        inputs_na: Floats,
        temperature_c: float,
        supply_v: float | None,
    ) -> None:
        self.circuit, self.kit, self.inputs_na, self.wirings = circuit, kit, inputs_na, wire(design)
        self.biased = [w.bias_register is not None and "bias" in circuit.stages for w in self.wirings]
        self.held_v = circuit.settings.biases[circuit.settings.summing_node]
        self.drop_v = max(self.held_v / 2, circuit.supply_v / 4)  # about what a clamp lets a node fall
        self.donors: dict[StageName, _Donor] = {}
        for stage, (registers, currents_na) in self._needs().items():
            bench = stage_bench(circuit, stage, registers, supply_v)
            nodes = dict.fromkeys(n for part in bench.devices for n in part.nodes if n == "in" or n[0] == "x")
            bench = replace(bench, temperature_c=temperature_c, nodes=list(nodes))
            self.donors[stage] = _Donor(bench, registers, currents_na)
        self.nodes: list[str] = []
        self.weights: list[_Layer] = []
        self.biases: list[_Layer | None] = []
        for layer, wiring in enumerate(self.wirings):
            fronts = [(f"xf{layer}_{index}", node(layer, index)) for index in range(wiring.inputs)]
            cells = [weight_name(layer, *ends) for ends in zip(wiring.source, wiring.target, strict=True)]
            self.weights.append(
                self._layer(wiring.stage, fronts, cells, wiring.source, wiring.target, wiring.register)
            )
            self.biases.append(None)
            if self.biased[layer] and wiring.bias_register is not None:
                target = np.arange(wiring.outputs)
                fronts, cells = (
                    [(f"xr{layer}", f"ref{layer}")],
                    [bias_name(layer, index) for index in target.tolist()],
                )
                self.biases[-1] = self._layer("bias", fronts, cells, 0 * target, target, wiring.bias_register)

    def _needs(self) -> dict[StageName, tuple[Ints, Floats]]:
        """The registers and currents of each stage's donor."""
        top = HEADROOM * self.circuit.stages["hidden"].range_na[1]
        swept = {
            "input": _both_sides(min(self.inputs_na.min(), 0), max(self.inputs_na.max(), 1), SWEPT_CURRENTS),
            "hidden": _both_sides(-top, top, CLAMPED_CURRENTS),
        }
        needs: dict[StageName, tuple[Ints, Floats]] = {}
        for stage in dict.fromkeys(wiring.stage for wiring in self.wirings):
            registers = np.concatenate([w.register for w in self.wirings if w.stage == stage])
            needs[stage] = np.union1d(registers, [0]), swept[stage]
        if biased := [wiring for wiring, has in zip(self.wirings, self.biased, strict=True) if has]:
            registers = np.concatenate([w.bias_register for w in biased if w.bias_register is not None])
            references_na = np.unique([wiring.bias_reference_na for wiring in biased])
            needs["bias"] = np.unique(registers), np.r_[0.9 * references_na[0], references_na]
        return needs

    def _layer(
        self,
        stage: StageName,
        fronts: Sequence[tuple[str, str]],
        cells: Sequence[str],
        source: Ints,
        target: Ints,
        register: Ints,
    ) -> _Layer:
        """`fronts` holds each one's name and summing node. Adds the layer's nodes to `nodes`."""
        donor = self.donors[stage]
        owned: dict[str, list[tuple[str, int]]] = {}
        for column, name in enumerate(donor.bench.nodes, len(donor.bench.probes)):
            owner = name.partition("/")[0] if name.startswith("xcell") else "xfront"
            owned.setdefault(owner, []).append((name.removeprefix(owner), column))
        slot, copies = np.searchsorted(donor.registers, register), []
        for front, (name, summing) in enumerate(fronts):
            copies += [(summing if n == "in" else name + n, front, at, -1) for n, at in owned["xfront"]]
        for name, front, out, index in zip(
            cells, source.tolist(), target.tolist(), slot.tolist(), strict=True
        ):
            copies += [(name + inner, front, at, out) for inner, at in owned.get(f"xcell{index}", ())]
        names, *indices = zip(*copies, strict=True)
        self.nodes += names
        return _Layer(stage, source, target, slot, *map(np.array, indices))

    def prepare(self, dies: Sequence[Die], workers: int) -> Guess | None:
        """Sweeps the donors on each die, without its mismatch. None if they converge on no die."""
        plain, swept = [Die(die.process) for die in dies], {}
        for stage, donor in self.donors.items():
            lowered = [
                replace(part, value=-self.drop_v)
                if isinstance(part, Element) and part.name in donor.bench.probes
                else part
                for part in donor.bench.devices
            ]
            both = [
                sweep(bench, self.kit, donor.currents_na, plain, workers, cached=False)
                for bench in (donor.bench, replace(donor.bench, devices=lowered))
            ]
            swept[stage] = np.stack(both, axis=1).transpose(0, 3, 1, 2)
        good = np.flatnonzero(
            np.all([np.isfinite(part).all(axis=(1, 2, 3)) for part in swept.values()], axis=0)
        )
        if not len(good):
            return None

        def guess(die: int, pattern: int, variant: int) -> Floats:
            like = good[np.abs(good - die).argmin()]  # dies come in an order in which neighbours are alike
            return self._volts(
                {stage: values[like] for stage, values in swept.items()}, pattern, KNEES_NA[variant]
            )

        return guess

    def _volts(self, sweeps: Sweeps, pattern: int, knee_na: float | None) -> Floats:
        currents_na = shown_na = self.inputs_na[pattern]
        volts = []
        for wiring, weights, biases in zip(self.wirings, self.weights, self.biases, strict=True):
            parts = [(weights, currents_na, shown_na)]
            if biases is not None:
                reference_na = np.array([wiring.bias_reference_na])
                parts.append((biases, reference_na, reference_na))
            currents_na = ideal_bias_na(wiring) * (biases is None)
            for layer, fronts_na, _ in parts:
                delivered_a = self._at(sweeps, layer.stage, fronts_na, soft=False)[:, 0]
                delivered_na = delivered_a[layer.source, layer.output_column] / NANO
                currents_na = currents_na + np.bincount(layer.target, delivered_na, wiring.outputs)
            shown_na = currents_na
            if knee_na is not None:
                shown_na = np.maximum(np.abs(currents_na), OUTWARDS_NA) * np.where(
                    currents_na > knee_na, 1, -1
                )
            summing_v = np.full(wiring.outputs, self.held_v)
            if wiring is not self.wirings[-1]:
                bench = self.donors["hidden"].bench
                summing_v = self._at(sweeps, "hidden", shown_na)[
                    :, 0, len(bench.probes) + bench.nodes.index("in")
                ]
            for layer, _, fronts_na in parts:
                held, lowered = self._at(sweeps, layer.stage, fronts_na)[layer.front, :, layer.column].T
                volts.append(self._blend(held, lowered, np.r_[summing_v, self.held_v][layer.output]))
        return np.concatenate(volts)

    def _at(self, sweeps: Sweeps, stage: StageName, currents_na: Floats, soft: bool = True) -> Floats:
        """(current, held or lowered, column)"""
        grid = self.donors[stage].currents_na
        wanted = np.clip(currents_na, grid[0], grid[-1])
        if soft:
            grid, wanted = np.arcsinh(grid / SOFT_NA), np.arcsinh(wanted / SOFT_NA)
        return np.asarray(PchipInterpolator(grid, sweeps[stage])(wanted))

    def _blend(self, held: Floats, lowered: Floats, output_v: Floats) -> Floats:
        """A cell's nodes with its output at `output_v`, from those with it held and with it lowered."""
        low_v = self.held_v - self.drop_v
        rise = output_v - low_v
        following = np.minimum(lowered + rise, held + np.maximum(output_v - self.held_v, 0))
        coupled = lowered + (held - lowered) * rise / self.drop_v
        return np.where((np.abs(lowered - low_v) < TIED_V) & (held > lowered), following, coupled)


def _both_sides(low_na: float, high_na: float, below: int) -> Floats:
    return np.unique(np.r_[-spaced(0.0, -low_na, below), spaced(0.0, high_na, SWEPT_CURRENTS)]) + 0.0
