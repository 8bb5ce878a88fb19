"""Monte Carlo of a cell over the kit's process and its own conditions, and the model that is fitted to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.characterize.bench import fit_currents_na
from dse.cell.characterize.codes import simulated_registers
from dse.cell.characterize.mismatch import box_corners
from dse.cell.characterize.one_size import padded, size_model
from dse.cell.characterize.rig import Rig
from dse.cell.dynamics.measure import measure_dynamics, merged
from dse.cell.fit.model import check_form, rank_parameters
from dse.cell.fit.sensitivity import Ranking, chips_needed
from dse.cell.model import MAX_WEIGHT_CODE, CellModel, Size, StageName, to_register
from dse.cell.periphery import RESERVED_SYMBOLS
from dse.cell.quantities import SUPPLY, TEMPERATURE
from dse.cell.stage import PROBES
from dse.errors import DseError, warn
from dse.spice.bench import NOMINAL_TEMPERATURE_C
from dse.spice.solve import estimate_seconds

DEFAULT_CHIPS = 200
LEAST_CHIPS = 60
SCREENING_PER_CHIP = 1.4
SCREENING_CODES = (-31, -5, 3, 10, 22)
# About what each further step costs, in chips of the fit.
LOADS_AS_CHIPS, MISMATCH_AS_CHIPS, SWITCHES_PER_CHIP = 150, 200, 1.6
Check = Callable[[CellModel, Rig], None]  # raises a DseError if the rig's size of the model fails it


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
    check: Check | None = None,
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
    spans = circuit.settings.ranges
    rig.kit.check_conditions(
        spans.get(TEMPERATURE) or (NOMINAL_TEMPERATURE_C,) * 2, spans.get(SUPPLY) or (circuit.supply_v,) * 2
    )
    rig = replace(rig, size=circuit.default_size)
    few: dict[StageName, Ints] = {"hidden": to_register(SCREENING_CODES)}
    screened = rig.samples(_drawn(rig, [seed, 0], round(SCREENING_PER_CHIP * chips)), few, "ranking")
    ranking = rank_parameters(screened, dominant if form == "piecewise" else None, chips * 4 // 5)
    z = _chips(rig, ranking, chips, valid_sigma, seed)
    if form == "paper":
        ranking = rank_parameters(screened, dominant or 2, chips)
    record = {**(provenance or {}), "chips": chips, "seed": seed}
    model = _model(rig, z, ranking, mismatch, record, name=name, form=form, valid_sigma=valid_sigma)
    if model.periphery:
        model = model.with_stages(lambda stage: padded(stage, RESERVED_SYMBOLS, 0))
    if rig.size is not None:
        own = _size(circuit.settings.sizes[rig.size], model)
        periphery = model.periphery and {rig.size: model.periphery[""]}
        model = replace(model, sizes={rig.size: own}, default_size=rig.size, periphery=periphery)
    if check:
        check(model, rig)
    if timing:
        model = _with_dynamics(model, rig)
    for size in others:
        model = model if size in model.sizes else with_size(model, replace(rig, size=size), check)
    return model


def with_size(model: CellModel, rig: Rig, check: Check | None = None) -> CellModel:
    """`model` with the rig's size too, from simulations of its own, made as those of `model` were."""
    assert rig.size is not None
    names, record = [parameter.name for parameter in rig.parameters], model.provenance
    shares = np.array([model.sensitivity.get(name, 0.0) for name in names])
    ranking = Ranking([names.index(parameter.name) for parameter in model.parameters], shares)
    options: dict[str, Any] = {"name": model.name, "form": model.form, "valid_sigma": model.valid_sigma}
    try:
        z = _chips(rig, ranking, record["chips"], model.valid_sigma, record["seed"])
        new = _model(rig, z, ranking, model.has_mismatch, record, exponents=model.exponents, **options)
    except DseError as error:
        raise DseError(f"The size '{rig.size}' cannot be characterized. {error}") from error
    # The sizes were fitted apart, so neither has a share in the other's symbols.
    before, after = model.shared_symbols, new.shared_symbols
    added = new.with_stages(lambda stage: padded(stage, before, 0))
    model = model.with_stages(lambda stage: padded(stage, 0, after))
    declared = rig.circuit.settings.sizes
    sizes = {**model.sizes, rig.size: _size(declared[rig.size], added)}
    quality = {key: new.quality[key] for key in ("chips", "held_out")}
    model = replace(
        model,
        source=dict(rig.circuit.source),  # which declares the size
        provenance={**record, "circuit_sha256": rig.circuit.digest()},
        periphery=model.periphery and new.periphery and {**model.periphery, rig.size: new.periphery[""]},
        sizes={name: sizes[name] for name in declared if name in sizes},
        quality={**model.quality, "sizes": {**model.quality.get("sizes", {}), rig.size: quality}},
    )
    if check:
        check(model, rig)
    return _with_dynamics(model, rig) if model.dynamics else model


def size_seconds(rig: Rig, chips: int, mismatch: bool) -> float:
    """About how long one size takes by the clock."""
    seconds, dies = 0.0, chips + LOADS_AS_CHIPS + mismatch * MISMATCH_AS_CHIPS
    dies += round((rig.circuit.settings.builds is True) * SWITCHES_PER_CHIP * chips)
    for stage in rig.circuit.stages:
        devices = len(rig.bench(stage, simulated_registers(stage), rig.plain).devices)
        points = len(fit_currents_na(rig.circuit, stage))
        seconds += estimate_seconds(devices, 1, dies, rig.workers, points=points)
    return seconds


def _size(values: Mapping[str, float], model: CellModel) -> Size:
    return Size(values, model.input, model.hidden, model.bias, model.digital)


def _drawn(rig: Rig, seed: list[int], count: int) -> Floats:
    """(count, parameter): chips of the process, at conditions of which many are at an end of their range."""
    rng, process = np.random.default_rng(seed), len(rig.kit.parameters)
    z = rng.standard_normal((count, process))
    return np.hstack([z, _over_faces(rng, count, len(rig.parameters) - process)])


def _over_faces(rng: np.random.Generator, count: int, axes: int) -> Floats:
    return np.clip(rng.uniform(-1.3, 1.3, (count, axes)), -1, 1)


def _chips(rig: Rig, ranking: Ranking, chips: int, valid_sigma: float, seed: int) -> Floats:
    """(chip, parameter): the Gaussian half, then those that are placed in the box."""
    placed, axes = chips // 2, len(ranking.dominant)
    z = _drawn(rig, [seed, 1], chips)
    spread = _over_faces(np.random.default_rng([seed, 2]), placed, axes)
    radius = np.where(np.array(ranking.dominant) < len(rig.kit.parameters), valid_sigma, 1.0)
    corners = np.random.default_rng([seed, 3]).permutation(box_corners(axes))
    if len(corners) > placed:
        raise DseError(f"Too few samples for the fit: the box's corners need {2 * len(corners)} chips.")
    repeats = 2 if 3 * len(corners) <= placed else 1
    z[chips - placed :, ranking.dominant] = radius * np.vstack([*[corners] * repeats, spread])[:placed]
    return z


def _model(
    rig: Rig, z: Floats, ranking: Ranking, mismatch: bool, record: Mapping[str, Any], **options: Any
) -> CellModel:
    model = size_model(rig, z, len(z) - len(z) // 2, ranking, mismatch, record, **options)
    for current_na in np.multiply(PROBES, model.hidden.range_na[1]):
        if len(falls := np.flatnonzero(np.diff(model.hidden.nominal_weights(current_na)) <= 0)):
            which = f"the size '{rig.size}'" if rig.size else f"the cell '{model.name}'"
            warn(
                f"The weights of {which} are not monotonic: at {current_na:g} nA, code "
                f"{falls[0] - MAX_WEIGHT_CODE + 1} gives no more than the code below it."
            )
            break
    return model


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
