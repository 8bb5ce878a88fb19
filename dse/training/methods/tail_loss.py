"""The loss of mismatch-aware training: cross-entropy of the lead, less what the tail bound takes.

With s the sensitivity of the lead over the best rival to each node, the lead loses

    k · σ                    where σ² = Σ s² · variance, over cells and fronts: mismatch, at the level k
    the worst of Σ s · d     over chips at corners of the process and the conditions, with deviations d
    Σ |Σ s · d|              over the shared residual symbols
    Σ |s| · remainder        for the cells' own residuals
    Σ max(−s, 0) · gap       where mismatch can turn a neuron on or off, and its ReLU is bounded by a chord

All of that takes one pass forward and one back, and no sampled chip. Signals are (run, feature, pattern).
"""

from collections.abc import Sequence
from typing import NamedTuple

from dse.training.compiled.problem import Knobs, Structure, TailTables
from dse.training.compiled.weight_vector import Block, Entries
from dse.training.hardware.code_table import Lookup
from dse.training.hardware.price import Supply
from dse.training.hardware.tail_tables import WORST_PAIRS, Curves
from dse.training.methods.forward import Tensor, connect, connect_back, product, with_gradient_of
from dse.training.methods.loss import RANGE_PENALTY, cross_entropy, decision_of, scores_of
from dse.training.methods.schedule import Batch
from dse.training.runtime import tf

REACH = 4.5  # in σ: how far the tail bound lets mismatch move a hidden node


class Figures(NamedTuple):
    """Those of `ByCode`, and the area. Of weights they are (run, fan-in, width); of biases (run, node, 1)."""

    gain: Tensor
    size: Tensor
    sign: Tensor
    variance: Tensor
    remainder: Tensor
    area: Tensor


class Pass(NamedTuple):
    """One layer on the nominal chip."""

    hinges: list[Tensor]  # each (run, input, pattern)
    signal: Tensor  # (run, input, pattern): what a front passes on
    front: Tensor  # (run, input, pattern): the σ of a front's mismatch
    nodes: Tensor  # (run, node, pattern), as the next three
    variance: Tensor  # of the mismatch of the node's own cells
    remainder: Tensor
    reach: Tensor  # how far all mismatch before it can move the node


class Risk(NamedTuple):
    """What the label's lead can lose, each (run, pattern)."""

    sigma: Tensor
    worst: Tensor  # to the process, the conditions and the residuals
    gap: Tensor


def tail_loss(
    structure: Structure, vector: Tensor, batch: Batch, entries: Entries, knobs: Knobs, tables: TailTables
) -> tuple[Tensor, Tensor, Tensor]:
    """For vectors (run, entry), each run's loss without its prices, its area and its supply current."""
    figures = look_up(vector, entries.present, tables.lookup)
    layers = by_layer(structure.blocks, figures)
    passes = forward(structure, layers, batch.inputs, tables)
    scores = scores_of(structure, passes[-1].nodes, knobs.threshold[:, None, None])
    own = tf.one_hot(batch.labels, scores.shape[1], axis=1)
    risk = lead_at_risk(structure, layers, passes, scores, own, tables)
    sigma = tf.sqrt(risk.sigma**2 + knobs.offset[:, None] ** 2)
    lead = batch.ramp[:, None] * (
        knobs.margin[:, None] + knobs.sigma[:, None] * sigma + risk.worst + risk.gap
    )
    decision = decision_of(knobs) if structure.decides else None
    losses = cross_entropy(scores, own, lead[:, None], knobs.temperature[:, None, None], decision)
    losses = saturated(losses, (batch.ramp * knobs.saturation)[:, None])
    for at, each in enumerate(passes if structure.final_relu else passes[:-1]):
        excess = tf.nn.relu((each.nodes + each.reach) / knobs.limits[:, at, None, None] - 1)
        losses += RANGE_PENALTY * tf.reduce_sum(excess**2, axis=1)
    return (
        tf.reduce_sum(losses * batch.shares, axis=1),
        area_of(structure.blocks, vector, figures, tables),
        supply_current(structure.blocks, layers, passes, batch.shares, tables.supply),
    )


def saturated(losses: Tensor, rates: Tensor) -> Tensor:
    """Small losses as they are, and none above 1 / `rates`: no area then goes to hopeless patterns."""
    safe = tf.maximum(rates, 1e-6)
    return tf.where(rates > 0, -tf.math.expm1(-safe * losses) / safe, losses)


def look_up(vector: Tensor, present: Tensor, lookup: Lookup) -> Tensor:
    """(run, entry) → (run, figure, entry)."""
    fixed = tf.stop_gradient(vector)
    places = tf.cast(tf.floor(fixed * lookup.scale), tf.int32) + lookup.offset
    values, slopes = (
        tf.gather(table, places, axis=2, batch_dims=1) for table in (lookup.values, lookup.slopes)
    )
    return with_gradient_of(slopes * tf.stack([vector] * slopes.shape[1], axis=1), values) * present[:, None]


def by_layer(blocks: Sequence[Block], figures: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Each layer's weights (run, figure, fan-in, width) and biases (run, figure, node, 1)."""
    parts = tf.split(
        figures, [size for block in blocks for size in (block.fan_in * block.width, block.width)], 2
    )
    return [
        (
            tf.reshape(kernel, (*kernel.shape[:2], block.fan_in, block.width)),
            (bias if block.window is None else tf.tile(bias, (1, 1, block.window.sources().shape[1])))[
                ..., None
            ],
        )
        for block, kernel, bias in zip(blocks, parts[::2], parts[1::2], strict=True)
    ]


def forward(
    structure: Structure, layers: Sequence[tuple[Tensor, Tensor]], inputs: Tensor, tables: TailTables
) -> list[Pass]:
    passes: list[Pass] = []
    for block, (kernels, biases), curves in zip(structure.blocks, layers, tables.curves, strict=False):
        kernel, bias = Figures(*tf.unstack(kernels, axis=1)), Figures(*tf.unstack(biases, axis=1))
        hinges, (signal, own, bound, front) = _curves(curves, passes[-1].nodes if passes else inputs)
        nodes, variance, remainder, passed_on = (
            connect(block.window, values[:, None], weights[:, None])
            for values, weights in (
                (signal, kernel.gain),
                (own**2, kernel.variance),
                (bound, kernel.remainder),
                (
                    front**2 + ((_slope(passes[-1]) * passes[-1].reach / REACH) ** 2 if passes else 0.0),
                    kernel.gain**2,
                ),
            )
        )
        variance += bias.variance
        reach = REACH * tf.sqrt(variance + tf.stop_gradient(passed_on) + 1e-8)
        passes.append(
            Pass(hinges, signal, front, nodes + bias.gain, variance, remainder + bias.remainder, reach)
        )
    return passes


def lead_at_risk(
    structure: Structure,
    layers: Sequence[tuple[Tensor, Tensor]],
    passes: Sequence[Pass],
    scores: Tensor,
    own: Tensor,
    tables: TailTables,
) -> Risk:
    """`scores` and the label's mask `own` are (run, class, pattern)."""
    rivals = tf.stop_gradient(scores) - 1e9 * own
    to_scores, outputs = (
        own - _share(tf.equal(rivals, tf.reduce_max(rivals, axis=1, keepdims=True))),
        passes[-1].nodes,
    )
    to_nodes = to_scores[:, 1:] if outputs.shape[1] == 1 else to_scores[:, : outputs.shape[1]]
    variance, worst, gap = 1e-8, 0.0, tf.zeros_like(scores[:, 0])
    if structure.final_relu:
        _, (_, unit, _, front) = _curves(tables.curves[-1], outputs)
        variance += tf.reduce_sum(to_nodes**2 * (unit**2 + front**2), axis=1)
    terms = []
    for at in reversed(range(len(passes))):
        (kernels, biases), here = layers[at], passes[at]
        to_terms = connect_back(structure.blocks[at].window, to_nodes, kernels[:, :3])
        to_signals = to_terms[:, 0]
        variance += tf.reduce_sum(to_nodes**2 * here.variance, axis=1)
        variance += tf.reduce_sum((to_signals * here.front) ** 2, axis=1)
        worst += tf.reduce_sum(tf.abs(to_nodes) * here.remainder, axis=1)
        terms.append((to_terms, here.hinges, product(biases[:, :3, :, 0], to_nodes)))
        if at:
            before = passes[at - 1]
            gap += (
                tf.reduce_sum(
                    tf.nn.relu(-to_signals) * tf.nn.relu(before.reach - tf.abs(before.nodes)), axis=1
                )
                / 2
            )
            to_nodes = to_signals * _slope(before)
    return Risk(tf.sqrt(variance), worst + _systematic(terms[::-1], tables), gap)


def _slope(layer: Pass) -> Tensor:
    """Of the chord of the ReLU over each node's reach."""
    return tf.stop_gradient(tf.clip_by_value((1 + layer.nodes / layer.reach) / 2, 0.0, 1.0))


def _curves(curves: Curves, currents: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """Each hinge, without a gradient, and each curve; all (run, feature, pattern).

    Sums over these few hinges are written out: the compiler fuses them, which it cannot do with a product.
    """
    knots, directions = (
        tf.unstack(row[..., None, None], axis=1) for row in (curves.knots, curves.directions)
    )
    fixed = tf.stop_gradient(currents)
    hinges = [tf.nn.relu(fixed * direction - knot) for knot, direction in zip(knots, directions, strict=True)]
    rises = [tf.sign(hinge) * direction for hinge, direction in zip(hinges, directions, strict=True)]
    values, slopes = (
        tf.unstack(_combined(curves.table[..., None], functions), axis=1) for functions in (hinges, rises)
    )
    return hinges, [
        with_gradient_of(slope * currents, value) for value, slope in zip(values, slopes, strict=True)
    ]


def _combined(table: Tensor, hinges: Sequence[Tensor]) -> Tensor:
    """table (run, curve, basis, pattern or 1) → (run, curve, feature, pattern)"""
    columns = tf.unstack(table[:, :, :, None], axis=2)
    return tf.add_n([column * hinge[:, None] for column, hinge in zip(columns, hinges, strict=True)])


def _systematic(terms: Sequence[tuple[Tensor, Sequence[Tensor], Tensor]], tables: TailTables) -> Tensor:
    """(run, pattern): what the lead loses on its worst chip, with its worst shared residuals.

    Each layer gives Σ s · (gain, size, sign) over each front's cells (run, 3, input, pattern), that front's
    hinges, and the same sums over its bias cells (run, 3, pattern).
    """
    sums = []
    for cells, hinges, biases in terms:
        sums += [*(tf.reduce_sum(cells * hinge[:, None], axis=2) for hinge in hinges), biases]
    effects = tf.stop_gradient(product(tables.deviations, tf.concat(sums, axis=1)))
    on_chips, by_symbol = tf.split(effects, [2 * WORST_PAIRS, -1], axis=1)
    least = tf.reduce_min(on_chips, axis=1)
    # The gradient is that of the one worst case, which is far cheaper than that of the search for it.
    worst = tf.concat([-_share(tf.equal(on_chips, least[:, None])), tf.sign(by_symbol)], axis=1)
    rates = tf.split(
        product(tables.deviations_by_term, worst), [3 * n for _, h, _ in terms for n in (len(h), 1)], 1
    )
    smooth = 0.0
    for (cells, hinges, biases), by_hinge, by_bias in zip(terms, rates[::2], rates[1::2], strict=True):
        table = tf.transpose(tf.reshape(by_hinge, (cells.shape[0], len(hinges), 3, -1)), (0, 2, 1, 3))
        smooth += tf.reduce_sum(cells * _combined(table, hinges), axis=(1, 2)) + tf.reduce_sum(
            biases * by_bias, axis=1
        )
    return with_gradient_of(smooth, tf.reduce_sum(tf.abs(by_symbol), axis=1) - least)


def _share(chosen: Tensor) -> Tensor:
    """A mask (run, choice, pattern), scaled so that ties add up to one."""
    ones = tf.cast(chosen, tf.float32)
    return ones / tf.reduce_sum(ones, axis=1, keepdims=True)


def supply_current(
    blocks: Sequence[Block],
    layers: Sequence[tuple[Tensor, Tensor]],
    passes: Sequence[Pass],
    shares: Tensor,
    supply: Supply,
) -> Tensor:
    """(run,): the mean over the patterns, of which each has its one of `shares` (run, pattern)."""
    signals = [tf.abs(each.signal) for each in passes] + [tf.nn.relu(passes[-1].nodes)]
    means = [tf.reduce_sum(signal * shares[:, None], axis=2, keepdims=True) for signal in signals]
    total = supply.fixed
    for at, mean in enumerate(means):
        total += supply.fronts[:, at] * tf.reduce_sum(mean, axis=(1, 2))
    for at, (block, layer) in enumerate(zip(blocks, layers, strict=True)):
        positive, negative = tf.unstack(supply.cells[:, at, :, None, None], axis=1)
        kernel, bias = (
            ((positive - negative) * each[:, 0] + (positive + negative) * each[:, 1]) / 2 for each in layer
        )
        total += tf.reduce_sum(connect(block.window, means[at][:, None], kernel[:, None]) + bias, axis=(1, 2))
    return tf.maximum(total, 1e-3)


def area_of(blocks: Sequence[Block], vector: Tensor, figures: Tensor, tables: TailTables) -> Tensor:
    """(run,). A channel counts while a weight reads it; for the gradient, it fades with their norm."""
    area = tables.fixed_area + tf.reduce_sum(figures[:, -1], axis=1)
    layers = by_layer(blocks, tf.stack([vector**2, figures[:, 1]], axis=1))
    for at, (block, (kernel, _)) in enumerate(zip(blocks, layers, strict=True)):
        by_channel = tf.reshape(kernel, (*kernel.shape[:2], -1, block.channels, block.width))
        squares, sizes = tf.unstack(tf.reduce_sum(by_channel, axis=(2, 4)), axis=1)
        norms, read = tf.sqrt(squares + 1e-8), tf.cast(sizes > 0.03, tf.float32)
        typical = tf.stop_gradient(tf.reduce_sum(norms, 1, True) / (tf.reduce_sum(read, 1, True) + 1))
        area += tables.channel_areas[:, at] * tf.reduce_sum(
            with_gradient_of(2 * norms / (norms + typical), read), 1
        )
    return area
