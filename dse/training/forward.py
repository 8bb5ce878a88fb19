"""The network in TensorFlow, in unit currents: with ideal weights, and on chips of the cell model.

Signals are (chip, pattern, feature) or (chip, pattern, height, width, channel). A chip axis of one entry
serves all chips.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from dse.cell.model import CODES_PER_UNIT, MAX_BIAS_CODE, MAX_WEIGHT_CODE
from dse.training.chips import NO_CELL, StageTables, Tables
from dse.training.layout import Block, Entries
from dse.training.runtime import tf

Tensor = Any


class Weights(NamedTuple):
    """One layer. `cells` and `bias_cells` are 1 where the chip has a cell."""

    block: Block
    kernel: Tensor
    cells: Tensor
    bias: Tensor
    bias_cells: Tensor
    bias_rows: Tensor  # the biases' rows in the tables


def unpack(
    blocks: Sequence[Block],
    vector: Tensor,
    entries: Entries,
    rounds: Tensor,
    omits: Tensor,
    bias_step: Tensor,
) -> list[Weights]:
    """The layers in a vector. Where `rounds` is 1 they lie on their grids, and gradients pass straight."""
    rounded = tf.round(vector / entries.step) * entries.step
    fixed = tf.stop_gradient(vector)
    values = (vector - fixed + tf.where(rounds > 0, rounded, fixed)) * entries.present
    cells = entries.present * (1 - omits * tf.cast(rounded == 0, tf.float32))
    sizes = [size for block in blocks for size in (math.prod(block.kernel), block.kernel[-1])]
    values, cells, present = (tf.split(whole, sizes) for whole in (values, cells, entries.present))
    return [
        Weights(
            block,
            tf.reshape(values[2 * index], block.kernel),
            tf.reshape(cells[2 * index], block.kernel),
            values[2 * index + 1],
            present[2 * index + 1],
            tf.cast(tf.round(values[2 * index + 1] / bias_step), tf.int32) + MAX_BIAS_CODE,
        )
        for index, block in enumerate(blocks)
    ]


def connect(block: Block, signal: Tensor, kernel: Tensor) -> Tensor:
    """Sum the cells into their nodes. Both have a last axis of terms, and the cells' terms add up:
    signal (chip, pattern, ..., term) and kernel (chip, *block.kernel, term) → (chip, pattern, ...)."""
    chips, patterns = kernel.shape[0], signal.shape[1]
    if len(block.kernel) == 2:
        rows = tf.reshape(tf.transpose(kernel, (0, 2, 1, 3)), (chips, block.kernel[1], -1))
        if signal.shape[0] > 1:
            return tf.matmul(tf.reshape(signal, (chips, patterns, -1)), rows, transpose_b=True)
        rows = tf.reshape(rows, (chips * block.kernel[1], -1))
        nodes = tf.matmul(tf.reshape(signal, (patterns, -1)), rows, transpose_b=True)
        return tf.transpose(tf.reshape(nodes, (patterns, chips, -1)), (1, 0, 2))
    padding = [(0, 0), block.padding[:2], block.padding[2:], (0, 0)]
    images = tf.unstack(tf.reshape(signal, (*signal.shape[:4], -1)))
    filters = tf.reshape(
        tf.transpose(kernel, (1, 2, 3, 5, 0, 4)), (*block.kernel[:2], -1, chips, block.kernel[3])
    )
    if len(images) > 1:
        pairs = zip(images, tf.unstack(filters, axis=3), strict=True)
        return tf.stack([tf.nn.conv2d(image, own, block.stride, padding) for image, own in pairs])
    nodes = tf.nn.conv2d(images[0], tf.reshape(filters, (*filters.shape[:3], -1)), block.stride, padding)
    return tf.transpose(tf.reshape(nodes, (*nodes.shape[:3], chips, -1)), (3, 0, 1, 2, 4))


def ideal_currents(layers: Sequence[Weights], inputs: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """What each layer's fronts pass on, and the currents into its nodes. `inputs` has no chip axis."""
    signals: list[Tensor] = []
    nodes: list[Tensor] = []
    for layer in layers:
        signals.append(tf.nn.relu(nodes[-1]) if nodes else inputs[None])
        nodes.append(connect(layer.block, signals[-1][..., None], layer.kernel[None, ..., None]) + layer.bias)
    return signals, nodes


def chip_currents(layers: Sequence[Weights], inputs: Tensor, tables: Tables, chips: Tensor) -> list[Tensor]:
    """The currents into each layer's nodes, on these chips of the pool.

    The values are the cell model's, code by code. A table of codes has no gradient, so that comes from
    the same chips' cells taken as proportional to their weight, on each side of zero.
    """
    nodes: list[Tensor] = []
    for layer in layers:
        stage = tables.hidden if nodes else tables.input
        hinges = basis(stage, nodes[-1] if nodes else inputs[None])
        code = tf.cast(tf.round(layer.kernel * CODES_PER_UNIT), tf.int32)
        rows = tf.where(layer.cells > 0, code + MAX_WEIGHT_CODE, NO_CELL)
        exact = connect(layer.block, hinges, tf.gather(tf.gather(stage.gains, chips), rows, axis=1))
        bias = tf.gather(tf.gather(tables.bias, chips), layer.bias_rows, axis=1) * layer.bias_cells
        exact += tf.reshape(bias, (chips.shape[0], *[1] * (len(exact.shape) - 2), -1))

        sides = tf.one_hot(tf.cast(layer.kernel < 0, tf.int32), 2) * layer.kernel[..., None]
        passed = tf.matmul(
            tf.reshape(hinges, (hinges.shape[0], -1, hinges.shape[-1])), tf.gather(stage.slopes, chips)
        )
        passed = tf.reshape(passed, (1, -1, *hinges.shape[2:-1], 2))
        smooth = tf.reshape(connect(layer.block, passed, sides[None]), exact.shape) + layer.bias
        nodes.append(with_gradient_of(smooth, exact))
    return nodes


def rectified(outputs: Tensor, stage: StageTables, chips: Tensor) -> Tensor:
    """The final ReLU's cell on these chips: (chip, pattern, output) → the same."""
    gains = tf.gather(stage.gains[:, MAX_WEIGHT_CODE + CODES_PER_UNIT], chips)
    return tf.reduce_sum(basis(stage, outputs) * gains[:, None, None], axis=-1)


def basis(stage: StageTables, currents: Tensor) -> Tensor:
    """(...) → (..., basis). The constant is one more hinge, with no slope and a knot at −1."""
    directions, knots = tf.concat([[0.0], stage.directions], 0), tf.concat([[-1.0], stage.knots], 0)
    return tf.nn.relu(currents[..., None] * directions - knots)


@tf.custom_gradient
def with_gradient_of(smooth: Tensor, exact: Tensor) -> Tensor:
    """The value of `exact`. That of `smooth` is never used, so the compiler does not compute it."""
    return tf.identity(exact), lambda upstream: (upstream, None)
