"""The loss of a batch: cross-entropy of the ideal network, or of its worst chips less a margin."""

from collections.abc import Sequence

from dse.cell.periphery import CLOSE_RIVALS
from dse.training.compiled.problem import Knobs, Structure
from dse.training.compiled.weight_vector import Entries
from dse.training.hardware.chip_tables import Tables
from dse.training.methods.forward import (
    Tensor,
    Weights,
    at_biases,
    basis,
    chip_currents,
    connect,
    curves,
    delivered,
    ideal_currents,
    rectified,
    unpack,
)
from dse.training.methods.schedule import Batch
from dse.training.runtime import tf

RANGE_PENALTY = 20.0


def batch_loss(
    structure: Structure,
    vector: Tensor,
    batch: Batch,
    entries: Entries,
    knobs: Knobs,
    tables: Tables | tuple[()],
) -> Tensor:
    layers = unpack(structure.blocks, vector, entries, knobs.rounds, knobs.omits, knobs.bias_steps)
    inputs, decision = batch.inputs[None], decision_of(knobs) if structure.decides else None
    if not isinstance(tables, Tables):
        nodes = ideal_currents(layers, inputs)[1]
        scores = scores_of(structure, nodes[-1], knobs.threshold)
        own = tf.one_hot(batch.labels, scores.shape[1], axis=0)
        loss = cross_entropy(scores, own, 0.0, knobs.temperature, decision)[0]
        return tf.reduce_sum((loss + _range_penalty(structure, nodes, knobs)) * batch.shares)
    nodes = chip_currents(layers, inputs, tables, batch.chips)
    outputs = nodes[-1]
    if structure.final_relu:
        # The negative part is kept, so that an output below zero still has a gradient.
        outputs = rectified(outputs, tables.stages[-1], batch.chips) + tf.minimum(outputs, 0.0)
    lead = batch.ramp * (knobs.margin + lead_at_risk(structure, layers, inputs, batch.labels, knobs, tables))
    scores = scores_of(structure, outputs, knobs.threshold)
    own = tf.one_hot(batch.labels, scores.shape[1], axis=0)
    losses = cross_entropy(scores, own, lead, knobs.temperature, decision)
    loss = (tf.reduce_mean(losses, axis=0) + tf.reduce_max(losses, axis=0)) / 2
    return tf.reduce_sum((loss + _range_penalty(structure, nodes, knobs)) * batch.shares)


def lead_at_risk(
    structure: Structure,
    layers: Sequence[Weights],
    inputs: Tensor,
    labels: Tensor,
    knobs: Knobs,
    tables: Tables,
) -> Tensor:
    """(pattern,): how much of the label's lead residuals and mismatch can take, to first order.

    Each pattern has its own worst case among these many symbols, which sampled chips would not find.
    With s the lead's sensitivity to a node, a shared symbol takes up to |Σ s · effect|, the cells' own
    residuals take Σ |s| · bound, and mismatch has the variance Σ s² · σ² over nodes and fronts.
    """
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        signals, nodes = ideal_currents(layers, inputs)
        scores = scores_of(structure, nodes[-1], knobs.threshold)
        own = tf.one_hot(labels, scores.shape[1], axis=0)
        rival = tf.one_hot(tf.argmax(scores - 1e9 * own, axis=1), scores.shape[1], axis=1)
        lead = tf.reduce_sum(scores * (own - rival))
    to_signals, to_nodes = tape.gradient(lead, (signals, nodes))
    worst = variance = shared = 0.0
    for index, layer in enumerate(layers):
        stage, biases = tables.stages[index], tables.biases[index]
        hinges, size = basis(stage, signals[index]), tf.abs(layer.kernel)
        bounds = tf.abs(curves(stage.remainder[None], hinges))
        bound = connect(layer.window, bounds, tf.stack([layer.cells, size])[None])
        bound += at_biases(layer, biases.remainder)
        worst += _per_pattern(tf.abs(to_nodes[index]) * bound)
        if biases.shared.shape[0]:
            effects = delivered(layer, hinges, stage.shared) + at_biases(layer, biases.shared)
            shared += tf.reduce_sum(to_nodes[index] * effects, axis=1)
        if structure.mismatch:
            constant, slope = tf.unstack(curves(stage.own[None], hinges), axis=1)
            squares = tf.stack([constant**2, 2 * constant * slope, slope**2], axis=1)
            spread = connect(layer.window, squares, tf.stack([layer.cells, size, size**2])[None])
            spread += at_biases(layer, biases.variance)
            variance += _per_pattern(to_nodes[index] ** 2 * spread)
            variance += _per_pattern((to_signals[index] * curves(stage.front[None], hinges)) ** 2)
    if tables.biases[0].shared.shape[0]:
        worst += _per_pattern(tf.abs(shared))
    return worst + knobs.sigma * tf.sqrt(tf.maximum(variance, 1e-8))


def _range_penalty(structure: Structure, nodes: Sequence[Tensor], knobs: Knobs) -> Tensor:
    """(pattern,), over the nodes that enter a front."""
    entering = nodes if structure.final_relu else nodes[:-1]
    excesses = (tf.nn.relu(currents / knobs.limits[at] - 1) for at, currents in enumerate(entering))
    return RANGE_PENALTY * sum(_per_pattern(excess**2) / excess.shape[0] for excess in excesses)


def scores_of(structure: Structure, outputs: Tensor, threshold: Tensor) -> Tensor:
    """The rivals among which the label must win.

    The `threshold` is one more where rectified outputs tie at it, or where a decision needs more to win.
    """
    level = tf.zeros_like(outputs[:, :1]) + threshold
    if outputs.shape[1] == 1:
        return tf.concat([level, outputs], axis=1)
    return tf.concat([outputs, level], axis=1) if structure.final_relu or structure.decides else outputs


def decision_of(knobs: Knobs) -> list[Tensor]:
    return [knob[..., None, None] for knob in (knobs.ceiling, knobs.far, knobs.slope)]


def cross_entropy(
    scores: Tensor, own: Tensor, lead: Tensor, temperature: Tensor, decision: Sequence[Tensor] | None
) -> Tensor:
    """(chip, class, pattern) → (chip, pattern), after `lead` is taken from the score that `own` marks.

    A `decision` has a ceiling, above which a rival is one more way to lose: it is taken to rise by half of
    `lead`. It needs more over far rivals, and over large ones. The last of its scores is its floor.
    """
    logits = (scores - own * lead) / temperature
    label = tf.reduce_sum(own * logits, axis=1, keepdims=True)
    if decision is not None:
        (ceiling, far, slope), rivals = decision, scores - 1e9 * own
        rival = tf.reduce_max(rivals, axis=1, keepdims=True)
        others = rivals[:, :-1]
        for _ in range(CLOSE_RIVALS):
            others = tf.where(others < tf.reduce_max(others, axis=1, keepdims=True), others, -1e9)
        is_far = tf.pad(tf.cast(others > -1e8, tf.float32), ((0, 0), (0, 1), (0, 0)))
        logits += (far * is_far + slope * (1 - own) * scores) / temperature
        logits = tf.concat([logits, label + (rival + lead / 2 - ceiling) / temperature], axis=1)
    return tf.reduce_logsumexp(logits, axis=1) - label[:, 0]


def _per_pattern(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, axis=range(len(values.shape) - 1))
