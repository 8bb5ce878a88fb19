"""Many steps of Adam as one XLA program, and the cache that shares programs among runs."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dse.training.chips import Tables
from dse.training.forward import Tensor
from dse.training.layout import Entries
from dse.training.loss import batch_loss
from dse.training.problem import Knobs, Structure
from dse.training.runtime import tf
from dse.training.schedule import Batch

CACHED_PROGRAMS = 32
BETAS = (0.9, 0.99)
EPSILON = 1e-7


class State(NamedTuple):
    vector: Tensor
    mean: Tensor
    square: Tensor
    step: Tensor


def start(vector: np.ndarray) -> State:
    return to_tensors(State(vector, np.zeros_like(vector), np.zeros_like(vector), 0.0))


def to_tensors(values: Any) -> Any:
    """Arrays and numbers, in any nesting, as float32 or int32 tensors on the CPU."""

    def convert(value: Any) -> Tensor:
        if value is None or tf.is_tensor(value):
            return value
        array = np.asarray(value)
        with np.errstate(over="ignore"):
            return tf.constant(array.astype(np.int32 if array.dtype.kind == "i" else np.float32, copy=False))

    with tf.device("/CPU:0"):
        return tf.nest.map_structure(convert, values)


def advance(
    structure: Structure,
    state: State,
    batches: Batch,
    steps: int,
    entries: Entries,
    knobs: Knobs,
    tables: Any,
) -> tuple[State, float]:
    """Take `steps` steps, on the first entries of `batches`: the new state and the mean loss."""
    arguments = to_tensors((state, batches, steps, entries, knobs, tables))
    shapes = tuple(tuple(tensor.shape) for tensor in tf.nest.flatten(arguments) if tensor is not None)
    with tf.device("/CPU:0"):
        state, loss = program(structure, shapes)(*arguments)
    return state, float(loss) / steps


@lru_cache(maxsize=CACHED_PROGRAMS)
def program(structure: Structure, shapes: tuple[tuple[int, ...], ...]) -> Callable[..., tuple[State, Tensor]]:
    """`shapes` is part of the key, so that each entry holds exactly one compilation."""
    return tf.function(partial(_steps, structure), jit_compile=True, autograph=False)


def _steps(
    structure: Structure,
    state: State,
    batches: Batch,
    steps: Tensor,
    entries: Entries,
    knobs: Knobs,
    tables: Tables | None,
) -> tuple[State, Tensor]:
    def step(index: Tensor, state: State, total: Tensor) -> tuple[Tensor, State, Tensor]:
        batch = Batch(*(values[index] for values in batches))
        with tf.GradientTape() as tape:
            tape.watch(state.vector)
            loss = batch_loss(structure, state.vector, batch, entries, knobs, tables)
        gradient = tape.gradient(loss, state.vector)
        count = state.step + 1
        mean = BETAS[0] * state.mean + (1 - BETAS[0]) * gradient
        square = BETAS[1] * state.square + (1 - BETAS[1]) * gradient**2
        move = mean / (1 - BETAS[0] ** count) / (tf.sqrt(square / (1 - BETAS[1] ** count)) + EPSILON)
        move += knobs.weight_decay * entries.decays * state.vector
        vector = state.vector - batch.learning_rate * entries.trainable * move
        vector = tf.clip_by_value(vector, -entries.limit, entries.limit) * entries.present
        return index + 1, State(vector, mean, square, count), total + loss

    _, state, total = tf.while_loop(lambda index, *_: index < steps, step, (0, state, 0.0))
    return state, total
