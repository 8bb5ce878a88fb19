"""What each step gets: its patterns, shifts and chips, its learning rate, and how much is pruned."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dse.arrays import Ints
from dse.data import Dataset
from dse.training.compiled.weight_vector import padded_size
from dse.training.hardware.chip_tables import draw_chips
from dse.training.settings import TrainingSettings

CHUNK = 100
WARM_UP = 0.03
RAMP = 0.3
SETTLED = 0.7  # from here on, the rounding to cheap codes stays as it is
PRUNING = (0.2, 0.7)


class Batch(NamedTuple):
    """One step's data; or a chunk's, with a leading axis of steps."""

    inputs: Any  # (pattern, *input shape), in unit currents; the losses get (feature, pattern)
    labels: Any  # (pattern,)
    shares: Any  # (pattern,): each one's share of the loss; zero for padding
    shifts: Any  # (pattern, 2), in pixels
    chips: Any  # (chip,), indices into the pool
    ramp: Any  # rises from 0 to 1: margins that are demanded at once would silence the network
    learning_rate: Any


def default_steps(data: Dataset) -> int:
    """More data needs more steps, but fewer passes over it."""
    return CHUNK * int(np.clip(round(0.55 * len(data) ** 0.5), 5, 150))


def chunks(
    settings: TrainingSettings, steps: int, inputs: np.ndarray, labels: Ints, random: np.random.Generator
) -> Iterator[tuple[int, Batch]]:
    """The number of steps in each chunk, and its batches. All chunks have the same shapes."""
    epoch = _balanced(labels) if settings.balanced else np.arange(len(labels))
    size = min(settings.batch_size, len(labels))
    padded = padded_size(size)
    shares = np.tile((np.arange(padded) < size) / size, (CHUNK, 1))
    waiting = np.empty(0, np.int64)
    for first in range(0, steps, CHUNK):
        epochs = max(0, -(-(CHUNK * size - len(waiting)) // len(epoch)))
        fresh = random.permuted(np.tile(epoch, (epochs, 1)), axis=1)
        drawn, waiting = np.split(np.r_[waiting, fresh.ravel()], [CHUNK * size])
        rows = np.pad(drawn.reshape(CHUNK, size), ((0, 0), (0, padded - size)))
        done = (first + np.arange(CHUNK) + 0.5) / steps
        rates = settings.learning_rate * np.minimum(done / WARM_UP, 1) * (1 + np.cos(np.pi * done)) / 2
        shifts = random.uniform(-settings.shift, settings.shift, (CHUNK, padded, 2))
        chips = draw_chips(random, CHUNK, settings.chips)
        batches = Batch(inputs[rows], labels[rows], shares, shifts, chips, np.minimum(done / RAMP, 1), rates)
        yield min(CHUNK, steps - first), batches


def pruning_done(step: int, steps: int) -> float:
    """How much of the pruning precedes the chunk at `step`: most comes early, and all before the last."""
    if step + CHUNK >= steps:
        return 1.0
    done = np.clip((step / steps - PRUNING[0]) / (PRUNING[1] - PRUNING[0]), 0, 1)
    return float(1 - (1 - done) ** 3)


def _balanced(labels: Ints) -> Ints:
    """Rows in which every class is as frequent as the largest.

    Weighting the loss instead would leave most batches without a pattern of a rare class.
    """
    classes, counts = np.unique(labels, return_counts=True)
    return np.concatenate([np.resize(np.flatnonzero(labels == each), counts.max()) for each in classes])
