"""From settings and data to the untrained design, with every refusal that needs no training."""

import math
from dataclasses import asdict, replace
from typing import TypeVar

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CODES_PER_UNIT, MAX_BIAS_CODE, MAX_WEIGHT_CODE, CellModel
from dse.data import Dataset
from dse.data.preprocessing import Preprocessing, fit_preprocessing
from dse.errors import DseError
from dse.network import AveragePool, CellRef, Conv, Dense, Design, Layer
from dse.network.design import MAX_CELLS
from dse.network.headroom import range_share, round_down
from dse.network.layers import Shape, same_padding
from dse.training.compiled.weight_vector import Grids, bias_step_of, stages_of
from dse.training.hardware.fan_out import check_fan_out
from dse.training.hardware.price import check_power_price, check_price
from dse.training.settings import TrainingSettings

# A rectified output never falls below zero, so its threshold must lie above.
RECTIFIED_THRESHOLD = 2.0
Entry = TypeVar("Entry")


def check(settings: TrainingSettings, data: Dataset, cell: CellModel) -> None:
    """Raise the `DseError` that `train` would raise before its first step.

    Args:
        settings: what is to be trained, and how.
        data: the training patterns.
        cell: the cell model to train for.
    """
    blank_design(settings, data, cell)


def blank_design(
    settings: TrainingSettings, data: Dataset, cell: CellModel, start: Design | None = None
) -> Design:
    """The design with all codes zero, its hardware, and a unit current at which its inputs fit the cell.

    With `start`, the layers' shapes, the preprocessing and the classes are that design's.
    """
    if data.image_shape is None and (settings.architecture.convolutions or settings.shift):
        raise DseError(f"Convolutions and shifts need images or series, but {data.name} has no image_shape.")
    if settings.mismatch and not cell.has_mismatch:
        raise DseError(f"Training with mismatch needs mismatch data, and the cell '{cell.name}' has none.")
    if settings.storage == "wired" and not cell.covers_builds:
        raise DseError(
            f"The samples of the cell model '{cell.name}' are of whole cells only, so nothing with wired "
            "weights could be verified. Use the storage 'latch', or a cell such as 'sized'."
        )
    if settings.input_bits and cell.digital is None:
        raise DseError(
            f"input_bits needs a cell with digital inputs, and '{cell.name}' has none. Use analog inputs, or "
            "a cell such as 'lean'."
        )
    network = start or _network(settings, data, cell)
    extremes = _extremes(network.preprocessing, data)
    cause = f"The scaling '{settings.scaling}'" if start is None else "The design's preprocessing"
    remedy = " Use the scaling 'minmax'." * (start is None)
    if settings.input_bits and not 0 <= extremes[0] <= extremes[1] <= 1:
        raise DseError(
            f"{cause} gives inputs from {extremes[0]:g} to {extremes[1]:g}, but words of input_bits stand "
            f"for 0 to 1.{remedy}"
        )
    if extremes[0] < 0 and not cell.signed_inputs:
        raise DseError(
            f"{cause} gives negative input currents, which the cell '{cell.name}' does not pass.{remedy}"
        )
    if cell.periphery is not None and network.final_relu and network.outputs == 1:
        raise DseError(
            f"The cell '{cell.name}' compares a single output with 0 nA, so it cannot have a final_relu."
        )
    unsigned = (settings.storage is not None or settings.input_bits) and extremes[0] >= 0
    design = replace(
        network,
        layers=_with_hardware(network.layers, settings, cell),
        cell=CellRef.of(cell),
        omit_zero_cells=network.omit_zero_cells or settings.pruning > 0,
        storage=settings.storage,
        signed_inputs=network.signed_inputs and not unsigned,
        threshold=network.threshold if cell.periphery is None else 0.0,
        input_bits=settings.input_bits,
        provenance={"training": asdict(settings)},
    )
    if settings.price:
        check_price(design, cell)
    if settings.power_price:
        check_power_price(design, cell)
    if settings.keeps_to_fan_out:
        check_fan_out(design, cell)
    return replace(design, unit_current_na=_unit_current_na(design, settings, cell, extremes))


def grids_of(layers: tuple[Layer, ...], settings: TrainingSettings, cell: CellModel) -> list[Grids]:
    """For each layer. Those of a pooling layer are not used."""
    grids = []
    for layer, bits in zip(layers, _by_layer(settings.layer_bits, layers, None), strict=True):
        quantization = replace(
            settings.quantization,
            weight_bits=bits or settings.quantization.weight_bits,
            bias_step=bias_step_of(layer),
        )
        weights = quantization.weights
        if settings.storage is not None and cell.covers_builds:
            weights = weights.with_fewest_branches()
        grids.append(Grids(weights, quantization.biases))
    return grids


def _by_layer(entries: tuple[Entry, ...], layers: tuple[Layer, ...], default: Entry) -> list[Entry]:
    """An entry for each trained layer, or one for all → one for each layer. Pooling shares the one before."""
    trained = np.cumsum([not isinstance(layer, AveragePool) for layer in layers])
    return [entries[max(count - 1, 0) % len(entries)] if entries else default for count in trained]


def _with_hardware(
    layers: tuple[Layer, ...], settings: TrainingSettings, cell: CellModel
) -> tuple[Layer, ...]:
    built: list[Layer] = []
    sizes, grids = _by_layer(settings.cell_sizes, layers, None), grids_of(layers, settings, cell)
    for layer, size, (weights, biases) in zip(layers, sizes, grids, strict=True):
        cell.stage("hidden", size)  # refuses an unknown size
        if isinstance(layer, AveragePool):
            built.append(replace(layer, cell_size=size))
            continue
        fewer = settings.storage is not None and cell.covers_builds
        built.append(
            replace(
                layer,
                codes=0 * layer.codes,
                bias_codes=0 * layer.bias_codes,
                cell_size=size,
                branches=weights.branches if fewer else MAX_WEIGHT_CODE,
                bias_branches=biases.branches if fewer else MAX_BIAS_CODE,
            )
        )
    return tuple(built)


def _network(settings: TrainingSettings, data: Dataset, cell: CellModel) -> Design:
    architecture = settings.architecture
    if architecture.single_output and len(data.classes) != 2:
        raise DseError(f"A single output tells two classes apart, but {data.name} has {len(data.classes)}.")
    return Design(
        layers=_layers(settings, data),
        input_shape=data.input_shape,
        unit_current_na=settings.unit_current_na,
        preprocessing=_preprocessing(settings, data, cell),
        classes=data.classes,
        cell=CellRef.of(cell),
        feature_names=data.feature_names,
        final_relu=architecture.final_relu,
        threshold=RECTIFIED_THRESHOLD if architecture.final_relu and architecture.single_output else 0.0,
    )


def _preprocessing(settings: TrainingSettings, data: Dataset, cell: CellModel) -> Preprocessing:
    if settings.scaling != "auto":
        return fit_preprocessing(data, settings.scaling, settings.input_clip)
    # A dark pixel then carries no current, so it costs no power and adds no variation.
    signed = cell.signed_inputs and not settings.input_bits and not data.holds_images
    return fit_preprocessing(data, "standard" if signed else "minmax", settings.input_clip)


def _extremes(preprocessing: Preprocessing, data: Dataset) -> Floats:
    """The least and the largest input, in unit currents."""
    if preprocessing.clip is not None:
        return np.array(preprocessing.clip)
    ends = preprocessing.apply(np.stack([data.features.min(axis=0), data.features.max(axis=0)]))
    return np.array([ends.min(), ends.max()])


def _unit_current_na(design: Design, settings: TrainingSettings, cell: CellModel, extremes: Floats) -> float:
    unit_na = settings.unit_current_na
    if design.input_bits:
        extremes = design.line_currents_na / design.unit_current_na
    excess = (
        range_share(cell.stage(*stages_of(design)[0]), extremes).max() * unit_na / (1 - settings.headroom)
    )
    for layer in design.layers:
        if cell.bias is not None and not isinstance(layer, AveragePool):
            reference_na = layer.bias_step * CODES_PER_UNIT * unit_na
            excess = max(excess, reference_na / cell.stage("bias", layer.cell_size).range_na[1])
    return unit_na if excess <= 1 else round_down(unit_na / excess)


def _layers(settings: TrainingSettings, data: Dataset) -> tuple[Layer, ...]:
    architecture, bias_step = settings.architecture, settings.quantization.bias_step
    layers: list[Layer] = []
    shape = data.input_shape
    for conv in architecture.convolutions:
        window, stride, size = (_window(length, data) for length in (conv.kernel, conv.stride, conv.pool))
        padding = same_padding(shape, window, stride) if conv.padding == "same" else (0, 0, 0, 0)
        layers.append(Conv(*_zeros((*window, shape[2], conv.filters)), bias_step, stride, padding))
        shape = layers[-1].output_shape(shape)
        if conv.pool > 1:
            layers.append(AveragePool(size, size, round(CODES_PER_UNIT / math.prod(size))))
            shape = layers[-1].output_shape(shape)
    for width in (*architecture.hidden, 1 if architecture.single_output else len(data.classes)):
        layers.append(Dense(*_zeros((math.prod(shape), width)), bias_step))
        shape = (width,)
    return tuple(layers)


def _window(length: int, data: Dataset) -> tuple[int, int]:
    """A square, or for series a stretch of their steps."""
    if not data.series:
        return length, length
    return (length, 1) if data.input_shape[1] == 1 else (1, length)


def _zeros(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    if math.prod(shape) > MAX_CELLS:
        raise DseError(f"a layer has {math.prod(shape):,} weights, past the limit of {MAX_CELLS:,} cells")
    return np.zeros(shape, np.int64), np.zeros(shape[-1], np.int64)
