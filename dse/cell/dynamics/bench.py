"""One front with its load, and the chips and conditions on which it is tried."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from dse.arrays import Floats
from dse.cell.characterize.bench import SOURCE, Load, at_fan_out, registers_of, stage_bench
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import DEFAULT_FAN_OUT
from dse.cell.model import StageName
from dse.cell.quantities import SUPPLY, TEMPERATURE
from dse.errors import DseError
from dse.spice.analyses import Analysis, OperatingPoint, run_analyses, starts_of
from dse.spice.bench import NOMINAL_TEMPERATURE_C, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.netlist import GROUND, NANO, Element, Passive
from dse.spice.simulators import problem_of
from dse.spice.simulators.interface import Problem

NODE_CAPACITOR = "cnode"
FEMTO = 1e-15
NODES_FF = (5.0, 200.0)  # a cell adds 2 to 10 fF to the node that it feeds
LARGEST_NODES_FF = (1500.0, 600.0, 200.0)  # each is tried if a front is not stable with the one before
TYPICAL_CODE = 12


@dataclass(frozen=True, eq=False)
class Subject:
    """A stage of a size, and where its simulations run."""

    circuit: CellCircuit
    kit: Kit
    stage: StageName
    size: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    largest_node_ff: float = LARGEST_NODES_FF[0]

    @property
    def name(self) -> str:
        return f"the {self.stage} front" + (f" of size '{self.size}'" if self.size else "")

    @property
    def range_na(self) -> tuple[float, float]:
        return self.circuit.stages.get(self.stage, self.circuit.settings.hidden).range_na

    @property
    def magnitudes(self) -> int:
        """Also the register's sign bit."""
        return len(registers_of(self.stage)) // 2

    @property
    def fan_outs(self) -> list[int]:
        """The least, a middle and the largest one."""
        most = DEFAULT_FAN_OUT if self.stage == "bias" else self.circuit.settings.fan_out or DEFAULT_FAN_OUT
        return sorted({1, round(most**0.5), most})

    @property
    def nodes_ff(self) -> tuple[float, ...]:
        """Only a hidden front has cells at its input."""
        return tuple(sorted({*NODES_FF, self.largest_node_ff})) if self.stage == "hidden" else NODES_FF[:1]

    def dies(self) -> dict[str, Die]:
        """By name: the typical chip, then the other corners at each extreme of the conditions.

        The resistors' and capacitors' corners go with the supplies: the high ones slow a front, as a low
        supply does.
        """
        ranges, supply_v = self.circuit.settings.ranges, self.circuit.supply_v
        temperatures = ranges.get(TEMPERATURE, [NOMINAL_TEMPERATURE_C])
        supplies = ranges.get(SUPPLY, [supply_v])
        typical, *others = self.kit.corners
        ends = dict.fromkeys(
            (ending, supplies[-(at % 2)]) for at, ending in enumerate(self._passive_corners() or ["", ""])
        )
        cases = [(typical, NOMINAL_TEMPERATURE_C, supply_v)]
        cases += [(corner + ending, c, v) for corner, c, (ending, v) in product(others, temperatures, ends)]
        return {
            f"{corner}, {celsius:g} °C, {volts:g} V": replace(
                self.kit.die(corner), temperature_c=celsius, supply_shift_v=round(volts - supply_v, 12)
            )
            for corner, celsius, volts in cases
        }

    def _passive_corners(self) -> list[str]:
        """The endings of those that differ for this circuit."""
        parts = (part for each in self.circuit.subcircuits.values() for part in each.parts)
        taps = self.circuit.technology.taps
        kinds = {part.kind for part in parts if isinstance(part, Passive) and part.model not in taps}
        names = ("hh", "ll", "hl", "lh")[: 2 * len(kinds)]
        return [f"_{name}" for name in names if name in self.kit.passive_corners]

    def problem(
        self,
        fan_out: int,
        node_ff: float = NODES_FF[0],
        registers: Iterable[int] = (TYPICAL_CODE,),
        wired: bool = False,
        watched: bool = False,
    ) -> Problem:
        """The front with `fan_out` cells. If `watched`, the front's own nodes are among the results."""
        load = Load(fan_out, "wired" if wired else "whole")
        bench = stage_bench(self.circuit, self.stage, registers, size=self.size, load=load)
        if len(bench.probes) == 1:
            bench = at_fan_out(bench, fan_out)[0]
        capacitor = Element(NODE_CAPACITOR, "c", ("in", GROUND), node_ff * FEMTO)
        own = (n for device in bench.devices for n in device.nodes if n == "in" or n.startswith("xfront"))
        nodes = sorted(set(own)) if watched else []
        return problem_of(replace(bench, devices=[*bench.devices, capacitor], nodes=nodes), self.kit)

    def starts(
        self, problem: Problem, currents_na: Sequence[float] | Floats, dies: Iterable[Die]
    ) -> list[list[OperatingPoint | None]]:
        """(die, current); None where there is no operating point."""
        order = np.argsort(-np.asarray(currents_na))
        stimulus = Stimulus(swept=SOURCE, steps=tuple(float(currents_na[at]) * NANO for at in order))
        rows = starts_of(problem, [stimulus], list(dies), self.workers, self.scheduler)
        return [[row[at] for at in np.argsort(order)] for row in rows]

    def typical_starts(self, problem: Problem, currents_na: Sequence[float] | Floats) -> list[OperatingPoint]:
        typical = next(iter(self.dies().values()))
        return self.converged(self.starts(problem, currents_na, [typical])[0], "operating point")

    def run(self, analyses: Sequence[Analysis]) -> list[Any]:
        return run_analyses(analyses, self.workers, self.scheduler)

    def converged(self, results: Sequence[Any], what: str) -> list[Any]:
        if any(result is None for result in results):
            raise DseError(f"The simulation of the {what} of {self.name} did not converge.")
        return list(results)


def at_current(current_na: float) -> Stimulus:
    return Stimulus({SOURCE: float(current_na) * NANO})


def compact(values: Any) -> Any:
    """As JSON, with three digits: the tables are no more exact."""
    return np.vectorize(lambda value: float(f"{value:.3g}"))(values).tolist()
