"""The model of one size of a cell: the fit of its plain cells, then its loads, mismatch and cost."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import SEGMENTS, fit_currents_na, registers_of
from dse.cell.characterize.codes import Completion, completion, most_different, scale_na, simulated_registers
from dse.cell.characterize.effects import Effects
from dse.cell.characterize.mismatch import measure_mismatch
from dse.cell.characterize.periphery import measure_periphery
from dse.cell.characterize.rig import Rig
from dse.cell.characterize.supply import measure_cost
from dse.cell.fit import fit_model
from dse.cell.fit.curve import Curves
from dse.cell.fit.model import fit_stages
from dse.cell.fit.samples import Points, Samples
from dse.cell.fit.sensitivity import CHIPS_PER_TERM, Ranking
from dse.cell.fit.tables import above
from dse.cell.model import CellModel, Stage, StageName, monomials
from dse.cell.quantities import TEMPERATURE
from dse.errors import DseError
from dse.spice.bench import NOMINAL_TEMPERATURE_C

SYMBOLS, SWITCH_SYMBOLS = 10, 4
CHIPS_AT_EVERY_CODE, WHOLE_CHIPS_AT_EVERY_CODE = 5, 3
BIAS_BENCHES = 16
EXTREME_CHIPS, TYPICAL_CHIPS = 17, 3  # on which loads are measured


def size_model(
    rig: Rig,
    z: Floats,
    gaussian: int,
    ranking: Ranking,
    mismatch: bool,
    record: Mapping[str, Any],
    **options: Any,
) -> CellModel:
    """From chips z (chip, parameter), of which the first are `gaussian`. The `options` are `fit_model`'s."""
    circuit = rig.circuit
    few = rig.samples(z, {name: simulated_registers(name) for name in circuit.stages}, gaussian=gaussian)
    grids = {name: points.grid() for name, points in few.stages.items()}
    completions = {name: _completion(rig, name, few.z, grid) for name, grid in grids.items()}
    plain = {name: completions[name](grid) for name, grid in grids.items()}
    samples = replace(few, stages={name: _points(rig, name, grid) for name, grid in plain.items()})
    record = {**record, "unconverged": record["chips"] - len(samples.z)}
    model = fit_model(
        samples, ranking=ranking, segments=SEGMENTS, shared_symbols=SYMBOLS, provenance=record, **options
    )

    terms = monomials(model.exponents, samples.z[:, ranking.dominant])
    switches = _switches(rig, model, samples, plain, terms) if circuit.settings.builds is True else {}
    added = next((stage.shared.shape[2] for stage in switches.values()), 0)
    chips = _telling_chips(rig, samples, grids)
    spreads = measure_mismatch(rig, model, record["seed"]) if mismatch else {}
    stages: dict[str, Any] = {}
    for name, complete in completions.items():
        stage = padded(_with_error(rig, name, model.stage(name), complete), 0, added)
        whole = padded(switches[name], model.shared_symbols, 0) if switches else None
        effects = Effects(rig, name, samples.z[chips], terms[chips, : 1 + len(model.parameters)], complete)
        cost, fan_out = measure_cost(rig, name, stage), rig.fan_out(name)
        tables, with_mismatch = spreads.get(name, (None, 0.0))
        stage = effects.added(stage, whole, with_mismatch, model.valid_sigma)
        stages[name] = replace(stage, mismatch=tables, cost=cost, fan_out=fan_out)
    if samples.held_to_na < model.hidden.range_na[1]:
        stages["hidden"] = replace(stages["hidden"], range_na=(-math.inf, samples.held_to_na))
    if "input" not in stages:
        stages["input"] = replace(stages["hidden"], range_na=(0.0, stages["hidden"].range_na[1]))
    periphery = None
    if circuit.settings.periphery:
        periphery = {"": measure_periphery(rig, samples.z[chips])}
    return replace(
        model,
        periphery=periphery,
        supply_v=circuit.supply_v,
        temperature_c=None if TEMPERATURE in circuit.settings.ranges else NOMINAL_TEMPERATURE_C,
        tolerances=dict(circuit.settings.tolerances),
        covers_builds=bool(circuit.settings.builds),
        source=dict(circuit.source),
        **stages,
    )


def padded(stage: Stage, before: int, after: int) -> Stage:
    """With further shared symbols that move nothing."""
    return stage.with_symbols(lambda table: np.pad(table, [(0, 0), (0, 0), (before, after)]))


def _points(rig: Rig, name: StageName, grid: Floats) -> Points:
    return Points.on_grid(registers_of(name), fit_currents_na(rig.circuit, name), grid)


def _completion(rig: Rig, name: StageName, z: Floats, grid: Floats, less: Floats | None = None) -> Completion:
    """For a `grid` of plain cells; or of whole ones `less` the plain ones (chip, register, current)."""
    currents_na, load = fit_currents_na(rig.circuit, name), rig.plain if less is None else rig.whole

    def every_code(chips: Ints) -> Floats:
        # Newton's method starts afresh if one idle node circles, which among hundreds of cells some do.
        parts = np.split(registers_of(name), BIAS_BENCHES if name == "bias" else 1)
        found = [rig.outputs(name, part, currents_na, z[chips], load, f"{name} codes")[0] for part in parts]
        return np.concatenate(found, axis=1) - (0.0 if less is None else less[chips])

    count = CHIPS_AT_EVERY_CODE if less is None else WHOLE_CHIPS_AT_EVERY_CODE
    return completion(name, currents_na, grid, count, every_code)


def _with_error(rig: Rig, name: StageName, stage: Stage, complete: Completion) -> Stage:
    error = above(stage, fit_currents_na(rig.circuit, name), complete.error_na)
    return replace(stage, remainder=stage.remainder + error)


def _switches(
    rig: Rig, model: CellModel, samples: Samples, plain: Mapping[StageName, Floats], terms: Floats
) -> dict[StageName, Stage]:
    """What whole cells deliver more than wired ones. They are slow, so only the last chips serve."""
    count = max(len(samples.z) - (samples.gaussian or 0), CHIPS_PER_TERM * terms.shape[1])
    chips, grids = np.arange(len(samples.z))[-count:], {}
    for name in plain:
        few, currents_na = simulated_registers(name), fit_currents_na(rig.circuit, name)
        whole_na = rig.outputs(name, few, currents_na, samples.z[chips], rig.whole, f"{name} switches")[0]
        grids[name] = whole_na - plain[name][chips][:, few]
    good = np.all([np.isfinite(grid).all(axis=(1, 2)) for grid in grids.values()], axis=0)
    if good.sum() < 2 * terms.shape[1]:
        raise DseError("Too few chips converged with a switch in every branch.")
    chips, placed, completions = chips[good], [], {}
    for name, grid in grids.items():
        completions[name] = _completion(rig, name, samples.z[chips], grid[good], plain[name][chips])
        stage = model.stage(name)
        segments = int(np.sum((stage.directions > 0) & (stage.knots_na >= 0)))
        placed.append(
            Curves.place(name, _points(rig, name, completions[name](grid[good])), segments, samples.knee_na)
        )
    stages = fit_stages(placed, terms[chips], SWITCH_SYMBOLS)
    return {name: _with_error(rig, name, stage, completions[name]) for name, stage in stages.items()}


def _telling_chips(rig: Rig, samples: Samples, grids: Mapping[StageName, Floats]) -> Ints:
    """Loads matter most where the circuit is near its limits: on the chips that deviate most."""
    deviations = [
        (grid / scale_na(simulated_registers(name), fit_currents_na(rig.circuit, name))).reshape(
            len(grid), -1
        )
        for name, grid in grids.items()
    ]
    return np.union1d(most_different(np.hstack(deviations), EXTREME_CHIPS), np.arange(TYPICAL_CHIPS))
