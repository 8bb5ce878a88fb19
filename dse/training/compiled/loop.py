"""Many steps of Adam, for several runs, as one XLA program; and the cache that shares programs."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dse.training.compiled.problem import Knobs, Structure, TailTables
from dse.training.compiled.program import Program
from dse.training.compiled.weight_vector import Entries, padded_size
from dse.training.hardware.chip_tables import Tables
from dse.training.methods.forward import Tensor, flat_inputs, rounded_to_words
from dse.training.methods.loss import batch_loss
from dse.training.methods.schedule import Batch
from dse.training.methods.tail_loss import tail_loss
from dse.training.run import Run
from dse.training.runtime import tf

BETAS = (0.9, 0.99)
EPSILON = 1e-7
# Runs of more entries than this gain nothing from a batch: their time goes into arithmetic, not overhead.
BATCHED_ENTRIES = 1500
# None is ever dropped: TensorFlow would not give its memory back.
programs: dict[Any, Program] = {}


class State(NamedTuple):
    """Adam's, each (run, entry) but for the step."""

    vector: Tensor
    mean: Tensor
    square: Tensor
    step: Tensor


def groups(runs: Sequence[Run]) -> list[list[Run]]:
    """The runs that can share each step, in the order of their first."""
    found: dict[Any, list[Run]] = {}
    for run in runs:
        problem = run.problem
        dense = not any(block.window for block in problem.structure.blocks)
        key: Any = run
        if dense and problem.packing.size <= BATCHED_ENTRIES and isinstance(run.tables, TailTables):
            key = problem.structure, padded_size(run.batch_size), run.tables.deviations.shape
        found.setdefault(key, []).append(run)
    return list(found.values())


def advance(runs: Sequence[Run]) -> Iterator[int]:
    """Take one group through its chunks. After each, the runs are up to date: yields the steps taken."""
    vectors = np.stack([run.vector for run in runs])
    state = to_arrays(State(vectors, np.zeros_like(vectors), np.zeros_like(vectors), 0.0))
    knobs, entries, tables, step = stacked([run.problem.knobs for run in runs]), _Kept(), _Kept(), 0
    for chunks in zip(*(run.chunks for run in runs), strict=True):
        for run in runs:
            run.prune(step)
        steps, batches = chunks[0][0], stacked([batches for _, batches in chunks], axis=1)
        per_run = entries([run.entries for run in runs]), knobs, tables([run.tables for run in runs])
        *parts, losses, areas = _call(runs[0].problem.structure, (state, batches, to_arrays(steps), *per_run))
        state, step = State(*parts), step + steps
        for run, vector, squares, loss, area in zip(
            runs, state.vector, state.square, losses, areas, strict=True
        ):
            run.vector = vector
            run.curve.append((step, float(loss) / steps if np.isfinite(squares).all() else np.nan))
            if np.isfinite(run.curve[-1][1]):
                run.reprice(step, squares, float(area))
        yield step


class _Kept:
    """`stacked`, which does its work again only for other objects than the last."""

    def __init__(self) -> None:
        self._values: list[Any] = []
        self._arrays: Any = None

    def __call__(self, values: list[Any]) -> Any:
        if not self._values or any(new is not old for new, old in zip(values, self._values, strict=True)):
            self._values, self._arrays = values, stacked(values)
        return self._arrays


def stacked(values: Sequence[Any], axis: int = 0) -> Any:
    """Like nestings of arrays, as one with an axis of runs. None, as for no tables, is an empty one."""
    if values[0] is None:
        return ()
    return tf.nest.map_structure(lambda *arrays: _single(np.stack(arrays, axis)), *values)


def to_arrays(values: Any) -> Any:
    """Arrays and numbers, in any nesting, as float32 or int32 arrays."""
    return tf.nest.map_structure(lambda value: _single(np.asarray(value)), values)


def _single(array: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return array.astype(np.int32 if array.dtype.kind == "i" else np.float32, copy=False)


def _call(structure: Structure, arguments: tuple[Any, ...]) -> Any:
    arrays = tf.nest.flatten(arguments)
    specs = tuple((array.shape, array.dtype.name) for array in arrays)
    key = structure, type(arguments[-1]).__name__, specs
    if key not in programs:
        nesting = tf.nest.map_structure(lambda _: 0, arguments)
        programs[key] = Program(
            lambda *tensors: tf.nest.flatten(_steps(structure, *tf.nest.pack_sequence_as(nesting, tensors))),
            specs,
            repr(key[:2]),
        )
    return programs[key](arrays)


def losses_of(
    structure: Structure,
    vector: Tensor,
    batch: Batch,
    entries: Entries,
    knobs: Knobs,
    tables: Tables | TailTables | tuple[()],
) -> tuple[Tensor, Tensor, Tensor]:
    """Each (run,): what is minimized, the same without its prices, and the area."""
    if isinstance(tables, TailTables):
        loss, area, supply = tail_loss(structure, vector, batch, entries, knobs, tables)
        prices = knobs.price * tf.math.log(area) + knobs.power_price * tf.math.log(supply)
        return loss + batch.ramp * prices, loss, area
    # The other methods use that axis for their chips, and train one run at a time.
    alone = tf.nest.map_structure(lambda each: each[0], (vector, batch, entries, knobs, tables))
    loss = batch_loss(structure, *alone)[None]
    return loss, loss, tf.ones(1)


def _steps(
    structure: Structure,
    state: State,
    batches: Batch,
    steps: Tensor,
    entries: Entries,
    knobs: Knobs,
    tables: Tables | TailTables | tuple[()],
) -> tuple[State, Tensor, Tensor]:
    """The new state, and for each run the sum of its losses and its last area."""
    # Inside the loop, the compiler would shift the images again for each of their uses.
    inputs = flat_inputs(batches.inputs, batches.shifts, structure.shift_reach)
    batches = batches._replace(inputs=rounded_to_words(inputs, knobs.largest_word[:, None, None]))

    def step(index: Tensor, state: State, total: Tensor, _: Tensor) -> tuple[Tensor, State, Tensor, Tensor]:
        batch = Batch(*(tf.gather(values, index) for values in batches))
        with tf.GradientTape() as tape:
            tape.watch(state.vector)
            priced, loss, area = losses_of(structure, state.vector, batch, entries, knobs, tables)
        gradient = tape.gradient(priced, state.vector)
        count = state.step + 1
        mean = BETAS[0] * state.mean + (1 - BETAS[0]) * gradient
        square = BETAS[1] * state.square + (1 - BETAS[1]) * gradient**2
        move = mean / (1 - BETAS[0] ** count) / (tf.sqrt(square / (1 - BETAS[1] ** count)) + EPSILON)
        move += knobs.weight_decay[:, None] * entries.decays * state.vector
        vector = state.vector - batch.learning_rate[:, None] * entries.trainable * move
        vector = tf.clip_by_value(vector, -entries.limit, entries.limit) * entries.present
        return index + 1, State(vector, mean, square, count), total + loss, area

    zeros = tf.zeros(state.vector.shape[:1])
    return tuple(tf.while_loop(lambda index, *_: index < steps, step, (0, state, zeros, zeros))[1:])
