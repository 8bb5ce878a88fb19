"""From settings and data to the untrained design, with every refusal that needs no training."""

import math
from dataclasses import asdict

import numpy as np

from dse.cell.model import CODES_PER_UNIT, CellModel
from dse.data import Dataset
from dse.data.preprocessing import Preprocessing, fit_preprocessing
from dse.errors import DseError
from dse.network import AveragePool, CellRef, Conv, Dense, Design, Layer
from dse.network.design import MAX_CELLS
from dse.network.headroom import input_share, round_down
from dse.network.layers import Shape, same_padding
from dse.training.settings import TrainingSettings

# A rectified output never falls below zero, so its threshold must lie above.
RECTIFIED_THRESHOLD = 2.0


def check(settings: TrainingSettings, data: Dataset, cell: CellModel) -> None:
    """Raise the `DseError` that `train` would raise before its first step."""
    blank_design(settings, data, cell)


def blank_design(settings: TrainingSettings, data: Dataset, cell: CellModel) -> Design:
    """The design with all codes zero, and a unit current at which its inputs fit the cell."""
    architecture = settings.architecture
    if architecture.single_output and len(data.classes) != 2:
        raise DseError(f"A single output tells two classes apart, but {data.name} has {len(data.classes)}.")
    if data.image_shape is None and (architecture.convolutions or settings.shift):
        raise DseError(f"Convolutions and shifts need images, but {data.name} has no image_shape.")
    if settings.mismatch and not cell.has_mismatch:
        raise DseError(f"Training with mismatch needs mismatch data, and the cell '{cell.name}' has none.")
    preprocessing = _preprocessing(settings, data, cell)
    return Design(
        layers=_layers(settings, data),
        input_shape=data.input_shape,
        unit_current_na=_unit_current_na(settings, data, cell, preprocessing),
        preprocessing=preprocessing,
        classes=data.classes,
        cell=CellRef.of(cell),
        feature_names=data.feature_names,
        final_relu=architecture.final_relu,
        threshold=RECTIFIED_THRESHOLD if architecture.final_relu and architecture.single_output else 0.0,
        omit_zero_cells=settings.pruning > 0,
        provenance={"training": asdict(settings)},
    )


def _preprocessing(settings: TrainingSettings, data: Dataset, cell: CellModel) -> Preprocessing:
    if settings.scaling != "auto":
        return fit_preprocessing(data, settings.scaling)
    # A dark pixel then carries no current, so it costs no power and adds no variation.
    return fit_preprocessing(data, "standard" if cell.signed_inputs and not data.image_shape else "minmax")


def _unit_current_na(
    settings: TrainingSettings, data: Dataset, cell: CellModel, preprocessing: Preprocessing
) -> float:
    extremes = np.array(preprocessing.clip or (data.features.min(), data.features.max()))
    if extremes[0] < 0 and not cell.signed_inputs:
        raise DseError(
            f"The scaling '{settings.scaling}' gives negative input currents, which the cell '{cell.name}' "
            "does not pass. Use the scaling 'minmax'."
        )
    unit_na = settings.unit_current_na
    excess = input_share(cell, extremes).max() * unit_na / (1 - settings.headroom)
    references = settings.quantization.bias_step * CODES_PER_UNIT
    if cell.bias is not None:
        excess = max(excess, references * unit_na / cell.bias.range_na[1])
    return unit_na if excess <= 1 else round_down(unit_na / excess)


def _layers(settings: TrainingSettings, data: Dataset) -> tuple[Layer, ...]:
    architecture, bias_step = settings.architecture, settings.quantization.bias_step
    layers: list[Layer] = []
    shape = data.input_shape
    for conv in architecture.convolutions:
        window, stride = (conv.kernel, conv.kernel), (conv.stride, conv.stride)
        padding = same_padding(shape, window, stride) if conv.padding == "same" else (0, 0, 0, 0)
        layers.append(Conv(*_zeros((*window, shape[2], conv.filters)), bias_step, stride, padding))
        shape = layers[-1].output_shape(shape)
        if conv.pool > 1:
            size = (conv.pool, conv.pool)
            layers.append(AveragePool(size, size, round(CODES_PER_UNIT / conv.pool**2)))
            shape = layers[-1].output_shape(shape)
    for width in (*architecture.hidden, 1 if architecture.single_output else len(data.classes)):
        layers.append(Dense(*_zeros((math.prod(shape), width)), bias_step))
        shape = (width,)
    return tuple(layers)


def _zeros(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    if math.prod(shape) > MAX_CELLS:
        raise DseError(f"a layer has {math.prod(shape):,} weights, past the limit of {MAX_CELLS:,} cells")
    return np.zeros(shape, np.int64), np.zeros(shape[-1], np.int64)
