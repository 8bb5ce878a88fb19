"""`Rig`: the stages of one size of a cell, on given chips and under the loads of a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import (
    Cells,
    Load,
    converged,
    fit_currents_na,
    loaded_bench,
    registers_of,
    stage_bench,
    sweep,
)
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import DEFAULT_FAN_OUT
from dse.cell.fit.samples import Points, Samples
from dse.cell.model import SUPPLY, TEMPERATURE, Parameter, StageName
from dse.cell.stage import BIAS_FAN_OUT
from dse.cluster import run_jobs
from dse.errors import DseError, warn
from dse.progress import Progress
from dse.spice.bench import Bench, Die
from dse.spice.kit import Kit
from dse.spice.netlist import NANO

DEAD_BELOW = 1e-3  # of the largest input current
HELD_FROM = 0.01  # of the largest current: below this a rectifier turns off, and lets its summing node go
FRONTS, LEAST_CELLS = 4, 8  # of a stage on each chip, and on each of them
BENCHES_ON_A_CLUSTER = 16
StepProgress = Callable[[str], Progress]


@dataclass(frozen=True)
class Rig:
    circuit: CellCircuit
    kit: Kit
    workers: int | None = None
    progress: StepProgress | None = None
    scheduler: str | None = None
    size: str | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All of the kit's, then the circuit's conditions."""
        kit, conditions = self.kit, self.circuit.settings.conditions or ()
        return (
            *map(Parameter, kit.parameters, kit.nominal.tolist(), kit.sigma.tolist()),
            *(Parameter.spanning(name, *span) for name, span in conditions if span),
        )

    def die(self, z: Floats, mismatch_seed: tuple[int, ...] | None = None) -> Die:
        """The chip at z (parameter,)."""
        process = len(self.kit.parameters)
        pairs = zip(self.parameters[process:], z[process:], strict=True)
        at = {parameter.name: parameter.at(value) for parameter, value in pairs}
        shift_v = at.get(SUPPLY, self.circuit.supply_v) - self.circuit.supply_v
        return Die(self.kit.values(z[:process]), mismatch_seed, at.get(TEMPERATURE), shift_v)

    def fan_out(self, stage: StageName) -> int:
        most = self.circuit.settings.fan_out or DEFAULT_FAN_OUT
        return BIAS_FAN_OUT if stage == "bias" else most

    def bench(self, stage: StageName, registers: Ints, load: Load | None = None) -> Bench:
        if load is None:
            return stage_bench(self.circuit, stage, registers, size=self.size)
        return loaded_bench(self.circuit, stage, registers, self.size, load)

    def step(self, name: str) -> Progress | None:
        return self.progress and self.progress(f"{self.size or ''} {name}".strip())

    def transfer(
        self, bench: Bench, currents_na: Floats, dies: Sequence[Die], progress: Progress | None = None
    ) -> Floats:
        """(die, result, current): nA for each probe, then volts for each node. NaN did not converge."""
        options = {"workers": self.workers, "scheduler": self.scheduler, "progress": progress}
        results = sweep(bench, self.kit, currents_na, dies, **options)
        results[:, : len(bench.probes)] /= NANO
        return results

    def samples(
        self,
        z: Floats,
        registers: Mapping[StageName, Ints] | None = None,
        step: str = "",
        currents_na: Mapping[StageName, Floats] | None = None,
    ) -> Samples:
        """Chips z (chip, parameter). One that does not converge in some stage is left out of all.

        The defaults are all registers of all stages, at the currents of the fit.
        """
        dies = list(map(self.die, z))
        grids, kept, held_to_na = {}, np.arange(len(z)), np.inf
        for stage, chosen in (registers or {s: registers_of(s) for s in self.circuit.stages}).items():
            swept_na = (currents_na or {}).get(stage, fit_currents_na(self.circuit, stage))
            outputs_na, volts = self._stage(stage, chosen, swept_na, dies, step or f"{stage} stage")
            good = converged(outputs_na, f"the {stage} stage")
            if np.abs(outputs_na[good]).max() < DEAD_BELOW * swept_na.max():
                raise DseError(
                    f"The simulation of the {stage} stage gives output currents that are all about zero. "
                    "Check in cell.toml that [biases] turns the cascodes on, and that [ports] names the "
                    "output and the bits."
                )
            if stage == "hidden":
                held_to_na = self._held_to_na(swept_na, volts[good])
            grids[stage], kept = (chosen, swept_na, outputs_na), np.intersect1d(kept, good)
        if len(kept) < len(z):
            warn(f"{len(z) - len(kept)} of {len(z)} chips did not converge, and are left out.")
        stages = {name: Points.on_grid(r, i, outputs[kept]) for name, (r, i, outputs) in grids.items()}
        return Samples(self.parameters, z[kept], stages, held_to_na=held_to_na)

    def _loads(self, stage: StageName) -> list[Load]:
        """Every combination of the extremes that the samples cover."""
        settings = self.circuit.settings
        held_v = settings.biases[settings.summing_node]
        return [
            Load(fan_out, cells, volts - held_v)
            for fan_out in (self.fan_out(stage), 1)
            for cells in get_args(Cells)[: None if settings.builds else 1]
            for volts in settings.summing_range_v or [held_v]
        ]

    def _stage(
        self, stage: StageName, registers: Ints, currents_na: Floats, dies: list[Die], step: str
    ) -> tuple[Floats, Floats]:
        """The outputs (die, register, current), and the summing node's volts (die, front, current).

        The registers are dealt to several fronts, and on each die every front gets a load of its own. So a
        symbol that a chip's cells share cannot follow the load, in which a network's fronts differ.
        """
        loads, fronts = self._loads(stage), min(FRONTS, -(-len(registers) // LEAST_CELLS))
        rng = np.random.default_rng(len(dies))
        dealt = np.array([rng.permutation(len(dies)) % len(loads) for _ in range(fronts)])
        places = np.array_split(rng.permutation(len(registers)), fronts)
        outputs_na = np.empty((len(dies), len(registers), len(currents_na)))
        volts = np.empty((len(dies), fronts, len(currents_na)))

        def run(job: tuple[int, int]) -> None:
            front, load = job[0], loads[job[1]]
            chips = np.flatnonzero(dealt[front] == job[1])
            bench = replace(self.bench(stage, registers[places[front]], load), nodes=["in"])
            results = alone.transfer(bench, currents_na * len(bench.probes), [dies[chip] for chip in chips])
            outputs_na[np.ix_(chips, places[front])], volts[chips, front] = results[:, :-1], results[:, -1]

        # A bench has few dies, so the benches run side by side.
        alone, jobs = (
            replace(self, workers=1),
            [(f, load) for f in range(fronts) for load in np.unique(dealt[f])],
        )
        at_once = self.workers or (None if self.scheduler is None else BENCHES_ON_A_CLUSTER)
        run_jobs(run, jobs, workers=at_once, progress=self.step(step))
        return outputs_na, volts

    def _held_to_na(self, currents_na: Floats, volts: Floats) -> float:
        """The current up to which the hidden front keeps its summing node, (..., current), in its range.

        Beyond it, the cells that feed the node would be at a voltage that they are not simulated at.
        """
        low_v, high_v = self.circuit.settings.summing_range_v or (-np.inf, np.inf)
        top_na = self.circuit.stages["hidden"].range_na[1]
        on = currents_na >= HELD_FROM * top_na
        currents_na, volts = currents_na[on], volts.reshape(-1, len(on))[:, on]
        strays = ((volts < low_v) | (volts > high_v)).any(axis=0)
        if not strays.any():
            return np.inf
        if (first_na := currents_na[strays].min()) <= top_na / 2:
            raise DseError(
                f"The hidden front lets its summing node reach {volts.min():.3f} to {volts.max():.3f} V, "
                f"outside the summing_range_v of cell.toml from {first_na:g} nA on. Widen that range."
            )
        return float(currents_na[currents_na < first_na].max())
