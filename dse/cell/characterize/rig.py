"""`Rig`: the stages of one size of a cell, on given chips and under the loads of a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import (
    BIT_SOURCE,
    Load,
    converged,
    fit_currents_na,
    loaded_bench,
    stage_bench,
    sweep,
    switched_off,
)
from dse.cell.circuit.placing import CellCircuit
from dse.cell.circuit.settings import DEFAULT_FAN_OUT
from dse.cell.fit.samples import Points, Samples
from dse.cell.model import SUPPLY, TEMPERATURE, Parameter, StageName
from dse.cell.stage import BIAS_FAN_OUT
from dse.errors import DseError, warn
from dse.progress import Progress
from dse.spice.bench import Bench, Die
from dse.spice.kit import Kit
from dse.spice.netlist import NANO

DEAD_BELOW = 1e-3  # of the largest input current
HELD_FROM = 0.01  # of the largest current: below this a rectifier turns off, and lets its summing node go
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
        kit = self.kit
        return (
            *map(Parameter, kit.parameters, kit.nominal.tolist(), kit.sigma.tolist()),
            *(Parameter.spanning(name, *span) for name, span in self.circuit.settings.ranges.items()),
        )

    @property
    def plain(self) -> Load:
        """That of the fit: one cell to a front, wired if it can be, in the middle of its output's range."""
        settings = self.circuit.settings
        held_v = settings.held_v
        middle_v = sum(settings.summing_range_v or (held_v, held_v)) / 2
        return Load(1, "wired" if settings.builds else "whole", round(middle_v - held_v, 9))

    @property
    def whole(self) -> Load:
        return replace(self.plain, cells="whole")

    def die(self, z: Floats) -> Die:
        """The chip at z (parameter,)."""
        process = len(self.kit.parameters)
        pairs = zip(self.parameters[process:], z[process:], strict=True)
        at = {parameter.name: parameter.at(value) for parameter, value in pairs}
        shift_v = at.get(SUPPLY, self.circuit.supply_v) - self.circuit.supply_v
        return Die(self.kit.values(z[:process]), None, at.get(TEMPERATURE), shift_v)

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
        if BIT_SOURCE in bench.sources and (off := currents_na == 0).any():
            # A bit that is off opens its cells' switches. Their gate lines stay on, for the other inputs.
            top_na = currents_na.max(keepdims=True)
            results[..., off] = sweep(switched_off(bench), self.kit, top_na, dies, **options)
        results[:, : len(bench.probes)] /= NANO
        return results

    def outputs(
        self, stage: StageName, registers: Ints, currents_na: Floats, z: Floats, load: Load, step: str
    ) -> tuple[Floats, Floats]:
        """Of chips z: the outputs (chip, register, current), and the summing node's volts (chip, current)."""
        nodes = ["in", self.circuit.held] if self.circuit.settings.periphery else ["in"]
        bench = replace(self.bench(stage, registers, load), nodes=nodes)
        results = self.transfer(bench, currents_na * len(registers), list(map(self.die, z)), self.step(step))
        converged(results, f"the {stage} stage")
        outputs_na, volts = np.split(results, [len(registers)], axis=1)
        return outputs_na, volts[:, 0] - volts[:, 1:].sum(axis=1)

    def samples(
        self,
        z: Floats,
        registers: Mapping[StageName, Ints],
        step: str = "",
        currents_na: Mapping[StageName, Floats] | None = None,
        load: Load | None = None,
        gaussian: int | None = None,
    ) -> Samples:
        """Chips z (chip, parameter). One that does not converge in some stage is left out of all.

        The defaults are plain cells, at the currents of the fit.
        """
        grids, kept, held_to_na = {}, np.ones(len(z), bool), np.inf
        for stage, chosen in registers.items():
            swept_na = (currents_na or {}).get(stage, fit_currents_na(self.circuit, stage))
            outputs_na, volts = self.outputs(
                stage, chosen, swept_na, z, load or self.plain, step or f"{stage} stage"
            )
            good = np.isfinite(outputs_na).all(axis=(1, 2))
            if np.abs(outputs_na[good]).max() < DEAD_BELOW * swept_na.max():
                raise DseError(
                    f"The simulation of the {stage} stage gives output currents that are all about zero. "
                    "Check in cell.toml that [biases] turns the cascodes on, and that [ports] names the "
                    "output and the bits."
                )
            if stage == "hidden":
                held_to_na = self._held_to_na(swept_na, volts[good])
            grids[stage], kept = (chosen, swept_na, outputs_na), kept & good
        if not kept.all():
            warn(f"{np.sum(~kept)} of {len(z)} chips did not converge, and are left out.")
        stages = {name: Points.on_grid(r, i, outputs[kept]) for name, (r, i, outputs) in grids.items()}
        gaussian = None if gaussian is None else int(kept[:gaussian].sum())
        return Samples(
            self.parameters, z[kept], stages, gaussian, None, held_to_na, self.circuit.settings.knee_na
        )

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
