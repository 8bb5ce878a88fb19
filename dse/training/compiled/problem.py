"""A training run as arrays: all that the compiled loop is given, prepared without TensorFlow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.data import Dataset
from dse.network import Design
from dse.training.compiled.weight_vector import Block, Packing, bias_step_of, stages_of
from dse.training.hardware.built import as_built
from dse.training.hardware.chip_tables import Tables, chip_tables
from dse.training.hardware.code_table import CodeTable, Lookup
from dse.training.hardware.fan_out import zeros_have_cells
from dse.training.hardware.price import Supply, areas_of, no_areas, no_supply, supply_of
from dse.training.hardware.references import on_references
from dse.training.hardware.tail_tables import Curves, factor_biases, factor_weights
from dse.training.hardware.whole_chip import decision_needs
from dse.training.plan import blank_design, grids_of
from dse.training.settings import TrainingSettings

# The penalty is soft, so it starts below the current that signals must stay under.
PENALTY_FROM = 0.85
FEW_INPUTS = 64


@dataclass(frozen=True)
class Structure:
    """The settings that shape the computation. Runs that agree on them share a compilation.

    Compiling takes longer than a small network trains, so a setting belongs in `Knobs` if it can. Each new
    method, padded batch size, number of runs or shape of the cell's tables needs its own program too.
    """

    blocks: tuple[Block, ...]
    mismatch: bool
    final_relu: bool
    shift_reach: int
    decides: bool  # whether a decision stage takes the outputs


class Knobs(NamedTuple):
    """The settings that are plain numbers to the compiled loop; currents are in unit currents."""

    rounds: Any
    omits: Any
    bias_steps: Any  # (layer,)
    threshold: Any
    temperature: Any
    margin: Any
    offset: Any  # the σ of a decision stage's offset between two outputs
    ceiling: Any  # the largest output that it takes as a loser
    far: Any  # how much more it needs over all but the closest rivals
    slope: Any  # and how much more, as a share of the rival
    sigma: Any  # how many σ of its mismatch the label must lead by
    limits: Any  # (layer,): where the penalty on its nodes' currents starts
    weight_decay: Any
    price: Any
    power_price: Any
    largest_word: Any  # 0 for analog inputs
    saturation: Any  # 1 / the limit of a pattern's loss; 0 for none


class TailTables(NamedTuple):
    """What mismatch-aware training knows of the cell. The compiled loop adds a leading axis of runs."""

    lookup: Lookup
    curves: tuple[Curves, ...]  # one per layer, and one more for a final ReLU
    deviations: Floats  # (case, term): each layer's terms of its cells, and then of its bias cells
    deviations_by_term: Floats  # its transpose: the compiler multiplies by a transposed matrix slowly
    channel_areas: Floats  # (layer,)
    fixed_area: Any
    supply: Supply


@dataclass(frozen=True, eq=False)
class Problem:
    packing: Packing
    structure: Structure
    knobs: Knobs
    tables: Tables | TailTables | None  # None trains the ideal network
    inputs: np.ndarray  # (pattern, *input shape), in unit currents
    codes: CodeTable | None = None  # the source of `TailTables.lookup`


def pose(
    settings: TrainingSettings, data: Dataset, cell: CellModel, pad: bool = True, start: Design | None = None
) -> Problem:
    blank = blank_design(settings, data, cell, start)
    packing = Packing.of(blank, grids_of(blank.layers, settings, cell), pad)
    mismatch = settings.method == "variation-aware" and settings.mismatch
    needs = decision_needs(blank, cell, settings.unsettled)
    # Without a final ReLU the outputs enter no front, and their limit is not used.
    fronts = [*stages_of(blank)[1:], ("hidden", None)][: len(blank.layers)]
    tops_na = np.array([cell.stage("hidden", size).range_na[1] for _, size in fronts])
    knobs = Knobs(
        rounds=settings.method != "post-training",
        omits=not zeros_have_cells(blank),
        bias_steps=[bias_step_of(layer) for layer in blank.layers],
        threshold=needs.level,
        temperature=settings.temperature,
        margin=settings.margin + needs.lead,
        offset=needs.offset,
        ceiling=needs.ceiling,
        far=needs.far,
        slope=needs.slope,
        sigma=settings.sigma if settings.method == "mismatch-aware" else settings.mismatch_sigma * mismatch,
        limits=PENALTY_FROM * (1 - settings.headroom) * tops_na / blank.unit_current_na,
        weight_decay=settings.weight_decay,
        price=settings.price,
        power_price=settings.power_price,
        largest_word=(1 << (blank.input_bits or 0)) - 1,
        saturation=settings.loss_limit and 1 / settings.loss_limit,
    )
    with np.errstate(over="ignore"):
        inputs = blank.preprocessing.apply(data.features).reshape(-1, *data.input_shape).astype(np.float32)
    tables: Tables | TailTables | None = None
    codes = None
    wired = blank.storage == "wired"
    if settings.method == "variation-aware":
        built = on_references(as_built(cell, wired, mismatch), blank)
        tables = chip_tables(blank, built, settings.sigma, bool(inputs.min() < 0))
    elif settings.method == "mismatch-aware":
        tables, codes = _tail_tables(
            packing, settings, on_references(as_built(cell, wired, True), blank), inputs
        )
    structure = Structure(
        packing.blocks,
        mismatch,
        blank.final_relu,
        math.ceil(settings.shift),
        cell.periphery is not None,
    )
    return Problem(
        packing, structure, Knobs(*(np.array(knob, float) for knob in knobs)), tables, inputs, codes
    )


def _tail_tables(
    packing: Packing, settings: TrainingSettings, cell: CellModel, inputs: np.ndarray
) -> tuple[TailTables, CodeTable]:
    blank, unit_na, stages = packing.blank, packing.blank.unit_current_na, []
    for index, (name, size) in enumerate(stages_of(blank)):
        top_na = cell.stage(name, size).range_na[1]
        span_na = -top_na, top_na
        if not index:
            # Halving the range until the inputs fill it keeps the fit close, and lets runs share it.
            filled = np.clip(float(np.abs(inputs).max()) * unit_na / top_na, 2.0**-6, 1)
            top_na *= 2.0 ** math.ceil(math.log2(filled))
            span_na = -top_na if inputs.min() < 0 else 0.0, top_na
        # For a few inputs, idle hinges cost less than a compilation for each scaling.
        two_sided = not index and (span_na[0] < 0 or blank.inputs <= FEW_INPUTS)
        stages.append(factor_weights(cell, name, size, settings.sigma, span_na, unit_na, two_sided))
    biases = [
        factor_biases(cell, each.cell_size, settings.sigma, bias_step_of(each), unit_na)
        for each in blank.layers
    ]
    areas = areas_of(blank, cell) if settings.price else no_areas(blank)
    codes = CodeTable(
        packing,
        [stage.by_code for stage in stages],
        [bias[0] for bias in biases],
        areas,
        zeros_have_cells(blank),
    )
    deviations = np.hstack(
        [part for stage, bias in zip(stages, biases, strict=False) for part in (stage.deviations, bias[1])]
    )
    curves = tuple(stage.curves for stage in stages)
    supply = supply_of(blank, cell) if settings.power_price else no_supply(blank)
    tables = TailTables(codes.lookup, curves, deviations, deviations.T, areas.channels, areas.fixed, supply)
    return tables, codes
