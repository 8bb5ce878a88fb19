"""Monte Carlo of a cell over all process parameters of the kit, and the model that is fitted to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.bench import (
    SEGMENTS,
    converged,
    fit_currents_na,
    in_groups,
    registers_of,
    stage_bench,
    transfer_na,
)
from dse.cell.circuit import CellCircuit
from dse.cell.fit import fit_model
from dse.cell.fit.model import check_form, rank_parameters
from dse.cell.fit.sensitivity import chips_needed
from dse.cell.mismatch import measure_mismatch
from dse.cell.model import CellModel, Parameter, StageName, to_register
from dse.cell.samples import Points, Samples
from dse.cell.supply import measure_cost
from dse.errors import DseError, warn
from dse.progress import Progress
from dse.spice.control import Die
from dse.spice.kit import Kit

DEFAULT_CHIPS = 140
LEAST_CHIPS = 60
SCREENING_PER_CHIP = 2
SCREENING_CODES = (-31, -5, 3, 10, 22)
DEAD_BELOW = 1e-3  # of the largest input current
StepProgress = Callable[[str], Progress]


@dataclass(frozen=True)
class Simulator:
    """Runs the stages of one circuit on given chips."""

    circuit: CellCircuit
    kit: Kit
    workers: int | None = None
    progress: StepProgress | None = None

    def samples(
        self, z: Floats, registers: Mapping[StageName, Ints] | None = None, step: str = ""
    ) -> Samples:
        """Chips z (chip, parameter), in σ. One that does not converge in some stage is left out of all."""
        kit = self.kit
        dies, grids, kept = [Die(values) for values in kit.values(z)], {}, np.arange(len(z))
        for stage, chosen in (registers or {s: registers_of(s) for s in self.circuit.stages}).items():
            currents = fit_currents_na(self.circuit, stage)
            progress = self.progress and self.progress(step or f"{stage} stage")
            outputs = in_groups(chosen, partial(self._transfer_na, stage, currents, dies), progress)
            good = converged(outputs, f"the {stage} stage")
            if np.abs(outputs[good]).max() < DEAD_BELOW * currents.max():
                raise DseError(
                    f"The simulation of the {stage} stage gives output currents that are all about zero. "
                    "Check in cell.toml that [biases] turns the cascodes on, and that [ports] names the "
                    "output and the bits."
                )
            grids[stage], kept = (chosen, currents, outputs), np.intersect1d(kept, good)
        if len(kept) < len(z):
            warn(f"{len(z) - len(kept)} of {len(z)} chips did not converge, and are left out.")
        parameters = tuple(map(Parameter, kit.parameters, kit.nominal.tolist(), kit.sigma.tolist()))
        stages = {name: Points.on_grid(r, i, outputs[kept]) for name, (r, i, outputs) in grids.items()}
        return Samples(parameters, z[kept], stages)

    def _transfer_na(
        self, stage: StageName, currents_na: Floats, dies: list[Die], registers: Ints, progress: Progress
    ) -> Floats:
        bench = stage_bench(self.circuit, stage, registers)
        return transfer_na(bench, self.kit, currents_na, dies, self.workers, progress)


def characterize(
    simulator: Simulator,
    name: str,
    *,
    form: str = "piecewise",
    chips: int = DEFAULT_CHIPS,
    dominant: int | None = None,
    valid_sigma: float = 3.0,
    mismatch: bool = True,
    seed: int = 0,
    provenance: Mapping[str, Any] | None = None,
) -> CellModel:
    """Screen a few codes on many chips for the dominant parameters, then simulate and fit all codes.

    Half of the chips follow the process. The others have their dominant parameters spread over the box of
    `valid_sigma`, corners first, where a Gaussian sample would hardly ever go. Both forms use the same chips.
    """
    check_form(form, dominant)
    least = max(LEAST_CHIPS, chips_needed(dominant or 2) * 5 // 4)
    if chips < least:
        raise DseError(f"Too few samples for the fit: it needs at least {least} chips, not {chips}.")
    if not 1 <= valid_sigma <= 6:
        raise DseError(f"A model can be valid for 1 to 6 σ, not {valid_sigma:g}.")
    circuit, kit = simulator.circuit, simulator.kit
    screening, process, placing = (np.random.default_rng([seed, part]) for part in range(3))
    width = len(kit.parameters)
    few: dict[StageName, Ints] = {"hidden": to_register(SCREENING_CODES)}
    screened = simulator.samples(
        screening.standard_normal((SCREENING_PER_CHIP * chips, width)), few, "ranking"
    )
    ranking = rank_parameters(screened, dominant if form == "piecewise" else None, chips * 4 // 5)

    gaussian = chips - chips // 2
    z = process.standard_normal((chips, width))
    z[gaussian:, ranking.dominant] = valid_sigma * _over_box(placing, chips // 2, len(ranking.dominant))
    samples = simulator.samples(z)
    samples = replace(samples, gaussian=int(np.isin(samples.z, z[:gaussian]).all(axis=1).sum()))
    if form == "paper":
        ranking = rank_parameters(screened, dominant or 2, chips)
    record = {**(provenance or {}), "chips": chips, "unconverged": chips - len(samples.z), "seed": seed}
    model = fit_model(
        samples,
        name,
        form=form,
        ranking=ranking,
        segments=SEGMENTS,
        valid_sigma=valid_sigma,
        provenance=record,
    )

    stages: dict[str, Any] = {}
    for stage in circuit.stages:
        fitted, spread = model.stages[stage], None
        if mismatch:
            progress = simulator.progress and simulator.progress(f"{stage} mismatch")
            spread = measure_mismatch(circuit, kit, stage, fitted, seed, simulator.workers, progress)
        stages[stage] = replace(fitted, mismatch=spread, cost=measure_cost(circuit, kit, stage, fitted))
    if "input" not in stages:
        stages["input"] = replace(stages["hidden"], range_na=model.input.range_na)
    return replace(model, supply_v=circuit.supply_v, source=dict(circuit.source), **stages)


def _over_box(rng: np.random.Generator, count: int, parameters: int) -> Floats:
    """(count, parameter) in [−1, 1]: the corners twice, then points of which many lie on a face."""
    corners = np.indices((2,) * parameters).reshape(parameters, -1).T * 2.0 - 1
    return np.r_[corners, corners, np.clip(rng.uniform(-1.3, 1.3, (count, parameters)), -1, 1)][:count]
