"""The network in TensorFlow, in unit currents: with ideal weights, and on chips of the cell model.

Signals are (chip, feature, pattern): patterns come last, as that is the axis that the CPU vectorizes.
A chip axis of one entry serves all chips.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dse.cell.model import CODES_PER_UNIT, MAX_BIAS_CODE, MAX_WEIGHT_CODE
from dse.training.compiled.weight_vector import Block, Entries, Window
from dse.training.hardware.chip_tables import NO_CELL, Cells, StageTables, Tables
from dse.training.runtime import tf

Tensor = Any


# Collecting a signal into a window costs about as much as this many multiplications.
GATHER_COST = 8
# For its gradient, the sign of a weight turns over about this width.
SIGN_WIDTH = 2 / CODES_PER_UNIT


class Weights(NamedTuple):
    """One layer. `cells` and `bias_cells` are 1 where the chip has a cell."""

    window: Window | None
    kernel: Tensor  # (fan-in, width)
    cells: Tensor  # (fan-in, width)
    bias: Tensor  # (node,)
    bias_cells: Tensor  # (node,)
    bias_rows: Tensor  # (node,): the biases' entries in the tables


def unpack(
    blocks: Sequence[Block],
    vector: Tensor,
    entries: Entries,
    rounds: Tensor,
    omits: Tensor,
    bias_steps: Tensor,
) -> list[Weights]:
    """The layers in a vector. Where `rounds` is 1 they lie on their grids, and gradients pass straight."""
    rounded = tf.round(vector / entries.step) * entries.step
    fixed = tf.stop_gradient(vector)
    values = (vector - fixed + tf.where(rounds > 0, rounded, fixed)) * entries.present
    cells = entries.present * (1 - omits * tf.cast(tf.equal(rounded, 0.0), tf.float32))
    sizes = [size for block in blocks for size in (block.fan_in * block.width, block.width)]
    values, cells, present = (tf.split(whole, sizes) for whole in (values, cells, entries.present))
    return [
        _weights(block, values[at], cells[at], values[at + 1], present[at + 1], bias_steps[at // 2])
        for block, at in zip(blocks, range(0, len(sizes), 2), strict=True)
    ]


def _weights(
    block: Block, kernel: Tensor, cells: Tensor, bias: Tensor, bias_cells: Tensor, bias_step: Tensor
) -> Weights:
    window, shape = block.window, (block.fan_in, block.width)
    kernel, cells = tf.reshape(kernel, shape), tf.reshape(cells, shape)
    if window is not None:
        sources, inputs = window.sources(), math.prod(window.image)
        bias, bias_cells = (tf.tile(row, sources.shape[1:]) for row in (bias, bias_cells))
        if inputs * block.width <= block.fan_in * (GATHER_COST + block.width):
            # A kernel that covers much of its image runs faster as the dense layer that it amounts to.
            taps = np.full((inputs + 1, sources.shape[1]), block.fan_in)
            taps[sources, np.arange(sources.shape[1])] = np.arange(block.fan_in)[:, None]
            kernel, cells = (
                tf.reshape(tf.gather(tf.pad(table, ((0, 1), (0, 0))), taps[:-1]), (inputs, -1))
                for table in (kernel, cells)
            )
            window = None
    rows = tf.cast(tf.round(bias / bias_step), tf.int32) + MAX_BIAS_CODE
    return Weights(window, kernel, cells, bias, bias_cells, rows)


def connect(window: Window | None, signal: Tensor, kernel: Tensor) -> Tensor:
    """Sum the cells into their nodes, where a cell delivers a sum of terms.

    signal (chip, term, feature, pattern), kernel (chip, term, fan-in, width) → (chip, node, pattern)
    """
    chips, terms, fan_in, width = kernel.shape
    patterns = signal.shape[-1]
    if window is not None:
        signal = _unfold(window, signal)
    columns = tf.reshape(signal, (signal.shape[0], terms * fan_in, -1))
    rows = tf.transpose(tf.reshape(kernel, (chips, terms * fan_in, width)), (0, 2, 1))
    nodes = tf.reshape(product(rows, columns), (-1, width, columns.shape[2] // patterns, patterns))
    return tf.reshape(tf.transpose(nodes, (0, 2, 1, 3)), (nodes.shape[0], -1, patterns))


def connect_back(window: Window | None, nodes: Tensor, kernel: Tensor) -> Tensor:
    """The transpose of `connect`: nodes (chip, node, pattern) → (chip, term, feature, pattern)."""
    chips, terms, fan_in, width = kernel.shape
    patterns = nodes.shape[-1]
    by_filter = tf.transpose(tf.reshape(nodes, (chips, -1, width, patterns)), (0, 2, 1, 3))
    columns = product(
        tf.reshape(kernel, (chips, terms * fan_in, width)), tf.reshape(by_filter, (chips, width, -1))
    )
    columns = tf.reshape(columns, (chips, terms, -1, patterns))
    return columns if window is None else _fold(window, columns)


def _unfold(window: Window, signal: Tensor) -> Tensor:
    """(chip, term, feature, pattern) → (chip, term, fan-in · position, pattern)"""
    return _linear(
        partial(_taken, window.sources().reshape(-1, 1)), partial(_taken, window.readers()), signal
    )


def _fold(window: Window, columns: Tensor) -> Tensor:
    """The transpose of `_unfold`."""
    return _linear(
        partial(_taken, window.readers()), partial(_taken, window.sources().reshape(-1, 1)), columns
    )


def _linear(
    function: Callable[[Tensor], Tensor], transposed: Callable[[Tensor], Tensor], values: Tensor
) -> Tensor:
    """TensorFlow's own gradient of a gather is a scatter, which is several times slower than a gather."""
    return tf.custom_gradient(lambda given: (function(given), transposed))(values)


def _taken(rows: np.ndarray, values: Tensor) -> Tensor:
    """The sums of the `rows` (sum, row) along axis 2; a row past the end is zero."""
    chips, terms, count, patterns = values.shape
    # Along the first axis, whole rows are copied; along another, the compiler transposes to and fro.
    flat, sums = tf.reshape(values, (-1, patterns)), []
    for column in rows.T:
        sums.append(tf.gather(flat, np.add.outer(count * np.arange(chips * terms), column % count).ravel()))
        if column.max() >= count:
            sums[-1] *= np.tile(column < count, chips * terms).astype(np.float32)[:, None]
    return tf.reshape(tf.add_n(sums), (chips, terms, -1, patterns))


def flat_inputs(inputs: Tensor, shifts: Tensor, reach: int) -> Tensor:
    """(step, run, pattern, *input shape) → (step, run, feature, pattern), moved by `shifts`."""
    steps, runs, patterns, *shape = inputs.shape
    inputs = tf.transpose(tf.reshape(inputs, (-1, patterns, *shape)), (0, *range(2, 2 + len(shape)), 1))
    return tf.reshape(
        shifted(inputs, tf.reshape(shifts, (-1, patterns, 2)), reach), (steps, runs, -1, patterns)
    )


def rounded_to_words(inputs: Tensor, largest: Tensor) -> Tensor:
    """As `dse.network.design.input_words`, but in unit currents. A `largest` word of 0 rounds nothing."""
    words = tf.floor(tf.clip_by_value(inputs, 0.0, 1.0) * largest + 0.5)
    return tf.where(largest > 0, words / tf.maximum(largest, 1.0), inputs)


def shifted(images: Tensor, shifts: Tensor, reach: int) -> Tensor:
    """Move images (batch, height, width, channel, pattern) by `shifts` (batch, pattern, 2) of up to `reach`
    pixels, interpolating linearly. The border is repeated."""
    for axis in (1, 2) if reach else ():
        places = np.arange(images.shape[axis])
        images = sum(
            tf.gather(images, np.clip(places - offset, 0, places[-1]), axis=axis)
            * tf.nn.relu(1 - tf.abs(shifts[:, None, None, None, :, axis - 1] - offset))
            for offset in range(-reach, reach + 1)
        )
    return images


def product(left: Tensor, right: Tensor) -> Tensor:
    """Matrix products, chip by chip. If all chips share `right`, it is read once."""
    if right.shape[0] > 1:
        return tf.matmul(left, right)
    merged = tf.matmul(tf.reshape(left, (-1, left.shape[2])), tf.squeeze(right, 0))
    return tf.reshape(merged, (*left.shape[:2], -1))


def basis(stage: StageTables, currents: Tensor) -> Tensor:
    """(chip, feature, pattern) → (chip, basis, feature, pattern)."""
    return tf.nn.relu(currents[:, None] * stage.directions[:, None, None] - stage.knots[:, None, None])


def curves(table: Tensor, hinges: Tensor) -> Tensor:
    """Piecewise-linear functions (chip, curve, basis) of signals → (chip, curve, feature, pattern)."""
    values = product(table, tf.reshape(hinges, (*hinges.shape[:2], -1)))
    return tf.reshape(values, (*values.shape[:2], *hinges.shape[2:]))


def ideal_currents(layers: Sequence[Weights], inputs: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """What each layer's fronts pass on, and the currents into its nodes."""
    signals: list[Tensor] = []
    nodes: list[Tensor] = []
    for layer in layers:
        signals.append(tf.nn.relu(nodes[-1]) if nodes else inputs)
        nodes.append(
            connect(layer.window, signals[-1][:, None], layer.kernel[None, None]) + layer.bias[:, None]
        )
    return signals, nodes


def chip_currents(layers: Sequence[Weights], inputs: Tensor, tables: Tables, chips: Tensor) -> list[Tensor]:
    """The currents into each layer's nodes, on these chips of the pool."""
    nodes: list[Tensor] = []
    for layer, stage, biases in zip(layers, tables.stages, tables.biases, strict=False):
        cells = Cells(*(tf.gather(table, chips) for table in stage.chips))
        exact = at_biases(layer, tf.gather(biases.chips, chips))
        bias = with_gradient_of(tf.broadcast_to(layer.bias[:, None], exact.shape), exact)
        nodes.append(delivered(layer, basis(stage, nodes[-1] if nodes else inputs), cells) + bias)
    return nodes


def delivered(layer: Weights, hinges: Tensor, cells: Cells) -> Tensor:
    """(case, node, pattern): the sum of the layer's weight cells.

    The values are the table's, code by code. A table has no gradient, so that comes from its fit.
    """
    code = tf.cast(tf.round(layer.kernel * CODES_PER_UNIT), tf.int32)
    rows = tf.where(layer.cells > 0, code + MAX_WEIGHT_CODE, NO_CELL)
    exact = connect(layer.window, hinges, tf.gather(cells.gains, rows, axis=2))
    negative = tf.cast(layer.kernel < 0, tf.float32)
    sign = with_gradient_of(tf.tanh(layer.kernel / SIGN_WIDTH), (1 - 2 * negative) * layer.cells)
    terms = tf.stack([(1 - negative) * layer.kernel, negative * layer.kernel, sign])
    terms = tf.broadcast_to(terms, (exact.shape[0], *terms.shape))
    return with_gradient_of(connect(layer.window, curves(cells.slopes, hinges), terms), exact)


def at_biases(layer: Weights, table: Tensor) -> Tensor:
    """A table (..., bias code + 127) → (..., node, 1)."""
    return (tf.gather(table, layer.bias_rows, axis=-1) * layer.bias_cells)[..., None]


def rectified(outputs: Tensor, stage: StageTables, chips: Tensor) -> Tensor:
    """What the final ReLU's cells deliver on these chips."""
    gains = tf.gather(stage.chips.gains[:, None, :, MAX_WEIGHT_CODE + CODES_PER_UNIT], chips)
    return tf.squeeze(curves(gains, basis(stage, outputs)), 1)


@tf.custom_gradient
def with_gradient_of(smooth: Tensor, exact: Tensor) -> Tensor:
    """The value of `exact`. That of `smooth` is never used, so the compiler does not compute it."""
    return tf.identity(exact), lambda upstream: (upstream, None)
