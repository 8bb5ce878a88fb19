"""A training run as arrays: all that the compiled loop is given, prepared without TensorFlow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dse.cell import CellModel
from dse.data import Dataset
from dse.training.chips import Tables, tables
from dse.training.layout import Block, Layout
from dse.training.plan import blank_design
from dse.training.settings import TrainingSettings

# The penalty is soft, so it starts below the current that signals must stay under.
PENALTY_FROM = 0.85


@dataclass(frozen=True)
class Structure:
    """The settings that shape the computation. Runs that agree on them share a compilation."""

    blocks: tuple[Block, ...]
    mismatch: bool
    final_relu: bool
    shift_reach: int


class Knobs(NamedTuple):
    """The settings that are plain numbers to the compiled loop; currents are in unit currents."""

    rounds: float
    omits: float
    bias_step: float
    threshold: float
    temperature: float
    margin: float
    mismatch_sigma: float
    limit: float
    weight_decay: float


@dataclass(frozen=True, eq=False)
class Problem:
    layout: Layout
    structure: Structure
    knobs: Knobs
    tables: Tables | None  # None trains the ideal network
    inputs: np.ndarray  # (pattern, *input shape), in unit currents


def pose(settings: TrainingSettings, data: Dataset, cell: CellModel, pad: bool = True) -> Problem:
    blank = blank_design(settings, data, cell)
    layout = Layout.of(blank, settings.quantization, pad)
    aware = settings.method == "variation-aware"
    mismatch = aware and settings.mismatch
    unit_na, bias_step = blank.unit_current_na, settings.quantization.bias_step
    knobs = Knobs(
        rounds=settings.method != "post-training",
        omits=blank.omit_zero_cells,
        bias_step=bias_step,
        threshold=blank.threshold,
        temperature=settings.temperature,
        margin=settings.margin,
        mismatch_sigma=settings.mismatch_sigma * mismatch,
        limit=PENALTY_FROM * (1 - settings.headroom) * cell.hidden.range_na[1] / unit_na,
        weight_decay=settings.weight_decay,
    )
    with np.errstate(over="ignore"):
        inputs = blank.preprocessing.apply(data.features).reshape(-1, *data.input_shape).astype(np.float32)
    return Problem(
        layout,
        Structure(layout.blocks, mismatch, blank.final_relu, math.ceil(settings.shift)),
        Knobs(*map(float, knobs)),
        tables(cell, settings.sigma, unit_na, bias_step, bool(inputs.min() < 0)) if aware else None,
        inputs,
    )
