"""Monte Carlo of a cell over the kit's process and its own conditions, and the model that is fitted to it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import SEGMENTS, fit_currents_na, registers_of
from dse.cell.characterize.mismatch import box_corners, measure_mismatch
from dse.cell.characterize.rig import Rig
from dse.cell.characterize.supply import measure_cost
from dse.cell.dynamics.measure import measure_dynamics, merged
from dse.cell.fit import fit_model
from dse.cell.fit.model import check_form, rank_parameters
from dse.cell.fit.samples import Samples
from dse.cell.fit.sensitivity import Ranking, chips_needed
from dse.cell.model import (
    MAX_WEIGHT_CODE,
    SUPPLY,
    TEMPERATURE,
    CellModel,
    Size,
    StageName,
    to_register,
)
from dse.cell.stage import PROBES
from dse.errors import DseError, warn
from dse.spice.bench import NOMINAL_TEMPERATURE_C
from dse.spice.solve import estimate_seconds

DEFAULT_CHIPS = 140
LEAST_CHIPS = 60
SCREENING_PER_CHIP = 2
SCREENING_CODES = (-31, -5, 3, 10, 22)
SYMBOLS, SYMBOLS_A_SIZE = 8, 4  # the verifier carries the shared symbols of all sizes
MISMATCH_AS_CHIPS = 90  # about what measuring mismatch costs


def characterize(
    rig: Rig,
    name: str,
    *,
    form: str = "piecewise",
    chips: int = DEFAULT_CHIPS,
    dominant: int | None = None,
    valid_sigma: float = 3.0,
    mismatch: bool = True,
    timing: bool = False,
    seed: int = 0,
    provenance: Mapping[str, Any] | None = None,
    sizes: Sequence[str] | None = None,
) -> CellModel:
    """Screen a few codes on many chips for the dominant parameters, then simulate and fit all codes.

    Half of the chips follow the process. The others have their dominant parameters spread over the box of
    `valid_sigma`, corners first, where a Gaussian sample would hardly ever go. Both forms use the same chips.
    The default size comes first, and then the other `sizes` (None is all) with its dominant parameters.
    """
    check_form(form, dominant)
    least = max(LEAST_CHIPS, chips_needed(dominant or 2) * 5 // 4)
    if chips < least:
        raise DseError(f"Too few samples for the fit: it needs at least {least} chips, not {chips}.")
    if not 1 <= valid_sigma <= 6:
        raise DseError(f"A model can be valid for 1 to 6 σ, not {valid_sigma:g}.")
    circuit = rig.circuit
    others = list(circuit.settings.sizes if sizes is None else sizes)
    for size in others:  # a bad one is refused before the long work
        circuit.check_size(size)
    spans = dict(circuit.settings.conditions or ())
    rig.kit.check_conditions(
        spans.get(TEMPERATURE) or (NOMINAL_TEMPERATURE_C,) * 2, spans.get(SUPPLY) or (circuit.supply_v,) * 2
    )
    rig = replace(rig, size=circuit.default_size)
    few: dict[StageName, Ints] = {"hidden": to_register(SCREENING_CODES)}
    screened = rig.samples(_drawn(rig, [seed, 0], SCREENING_PER_CHIP * chips), few, "ranking")
    ranking = rank_parameters(screened, dominant if form == "piecewise" else None, chips * 4 // 5)
    samples = _samples(rig, ranking, chips, valid_sigma, seed)
    if form == "paper":
        ranking = rank_parameters(screened, dominant or 2, chips)
    record = {**(provenance or {}), "chips": chips, "unconverged": chips - len(samples.z), "seed": seed}
    model = _model(rig, samples, ranking, mismatch, record, name, form=form, valid_sigma=valid_sigma)
    if rig.size is not None:
        own = Size(circuit.settings.sizes[rig.size], *model.stages.values())
        model = replace(model, sizes={rig.size: own}, default_size=rig.size)
    if timing:
        model = _with_dynamics(model, rig)
    for size in others:
        model = model if size in model.sizes else with_size(model, replace(rig, size=size))
    return model


def with_size(model: CellModel, rig: Rig) -> CellModel:
    """`model` with the rig's size too, from simulations of its own, made as those of `model` were."""
    assert rig.size is not None
    names, record = [parameter.name for parameter in rig.parameters], model.provenance
    shares = np.array([model.sensitivity.get(name, 0.0) for name in names])
    ranking = Ranking([names.index(parameter.name) for parameter in model.parameters], shares)
    options: dict[str, Any] = {"form": model.form, "valid_sigma": model.valid_sigma}
    try:
        samples = _samples(rig, ranking, record["chips"], model.valid_sigma, record["seed"])
        new = _model(
            rig,
            samples,
            ranking,
            model.has_mismatch,
            record,
            model.name,
            exponents=model.exponents,
            **options,
        )
    except DseError as error:
        raise DseError(f"The size '{rig.size}' cannot be characterized. {error}") from error
    # The sizes were fitted apart, so neither has a share in the other's symbols.
    added = _padded(new, model.shared_symbols, 0)
    model = _padded(model, 0, new.shared_symbols)
    declared = rig.circuit.settings.sizes
    sizes = {**model.sizes, rig.size: Size(declared[rig.size], *added.stages.values())}
    quality = {key: new.quality[key] for key in ("chips", "held_out")}
    if model.dynamics:
        model = _with_dynamics(model, rig)
    return replace(
        model,
        sizes={name: sizes[name] for name in declared if name in sizes},
        quality={**model.quality, "sizes": {**model.quality.get("sizes", {}), rig.size: quality}},
    )


def size_seconds(rig: Rig, chips: int, mismatch: bool) -> float:
    """About how long one size takes by the clock."""
    seconds, dies = 0.0, chips + mismatch * MISMATCH_AS_CHIPS
    for stage in rig.circuit.stages:
        devices = len(rig.bench(stage, registers_of(stage)).devices)
        points = len(fit_currents_na(rig.circuit, stage))
        seconds += estimate_seconds(devices, 1, dies, rig.workers, points=points)
    return seconds


def _drawn(rig: Rig, seed: list[int], count: int) -> Floats:
    """(count, parameter): chips of the process, at conditions of which many are at an end of their range."""
    rng, process = np.random.default_rng(seed), len(rig.kit.parameters)
    z = rng.standard_normal((count, process))
    return np.hstack([z, _over_faces(rng, count, len(rig.parameters) - process)])


def _over_faces(rng: np.random.Generator, count: int, axes: int) -> Floats:
    return np.clip(rng.uniform(-1.3, 1.3, (count, axes)), -1, 1)


def _samples(rig: Rig, ranking: Ranking, chips: int, valid_sigma: float, seed: int) -> Samples:
    gaussian, axes = chips - chips // 2, len(ranking.dominant)
    z = _drawn(rig, [seed, 1], chips)
    spread = _over_faces(np.random.default_rng([seed, 2]), chips // 2, axes)
    radius = np.where(np.array(ranking.dominant) < len(rig.kit.parameters), valid_sigma, 1.0)
    corners = np.random.default_rng([seed, 3]).permutation(box_corners(axes))
    if len(corners) > chips // 2:
        raise DseError(f"Too few samples for the fit: the box's corners need {2 * len(corners)} chips.")
    z[gaussian:, ranking.dominant] = radius * np.r_[corners, corners, spread][: chips // 2]
    samples = rig.samples(z)
    return replace(samples, gaussian=int(np.isin(samples.z, z[:gaussian]).all(axis=1).sum()))


def _model(
    rig: Rig,
    samples: Samples,
    ranking: Ranking,
    mismatch: bool,
    record: Mapping[str, Any],
    name: str,
    **options: Any,
) -> CellModel:
    """The model of the rig's size alone. The `options` are those of `fit_model`."""
    circuit = rig.circuit
    symbols = SYMBOLS if rig.size is None else SYMBOLS_A_SIZE
    model = fit_model(
        samples,
        name,
        ranking=ranking,
        segments=SEGMENTS,
        shared_symbols=symbols,
        provenance=record,
        **options,
    )
    spreads = measure_mismatch(rig, model, record["seed"]) if mismatch else {}
    stages: dict[str, Any] = {}
    for stage in circuit.stages:
        fitted = model.stage(stage)
        cost, fan_out = measure_cost(rig, stage, fitted), rig.fan_out(stage)
        stages[stage] = replace(fitted, mismatch=spreads.get(stage), cost=cost, fan_out=fan_out)
    if samples.held_to_na < model.hidden.range_na[1]:
        stages["hidden"] = replace(stages["hidden"], range_na=(-np.inf, samples.held_to_na))
    if "input" not in stages:
        stages["input"] = replace(stages["hidden"], range_na=model.input.range_na)
    for current_na in np.multiply(PROBES, model.hidden.range_na[1]):
        if len(falls := np.flatnonzero(np.diff(model.hidden.nominal_weights(current_na)) <= 0)):
            which = f"the size '{rig.size}'" if rig.size else f"the cell '{name}'"
            warn(
                f"The weights of {which} are not monotonic: at {current_na:g} nA, code "
                f"{falls[0] - MAX_WEIGHT_CODE + 1} gives no more than the code below it."
            )
            break
    varies = any(parameter.name == TEMPERATURE for parameter in model.parameters)
    return replace(
        model,
        supply_v=circuit.supply_v,
        temperature_c=None if varies else NOMINAL_TEMPERATURE_C,
        covers_builds=circuit.settings.builds,
        source=dict(circuit.source),
        **stages,
    )


def _with_dynamics(model: CellModel, rig: Rig) -> CellModel:
    measured = measure_dynamics(
        rig.circuit,
        rig.kit,
        sizes=[rig.size],
        workers=rig.workers,
        scheduler=rig.scheduler,
        progress=rig.step("timing"),
    )
    return replace(model, dynamics=merged(model.dynamics, measured))


def _padded(model: CellModel, before: int, after: int) -> CellModel:
    """With further shared symbols that move nothing."""
    padding = [(0, 0), (0, 0), (before, after)]
    return model.with_stages(lambda stage: replace(stage, shared=np.pad(stage.shared, padding)))
