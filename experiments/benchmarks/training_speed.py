"""Trials per minute per core: `dse.training.train` against the same trials in `keras.fit`.

    python experiments/benchmarks/training_speed.py [--data iris] [--trials 60] [--keras-trials 6]

Both sides have the same variation-aware loss, batches, steps, learning rates and first weights. Ours is
timed over a whole sweep, compilations included. Keras builds its graph anew for each trial, so its rate
does not depend on their number, and it runs only the first few. Times are CPU seconds.
"""

import argparse
import time

import numpy as np

from dse.cell import load_cell
from dse.data import DataSource
from dse.training import Architecture, Quantization, TrainingSettings, compilations, train
from dse.training.loop import BETAS, EPSILON, to_tensors
from dse.training.loss import batch_loss
from dse.training.problem import pose
from dse.training.runtime import tf
from dse.training.schedule import CHUNK, Batch, chunks

keras = tf.keras


def draw_settings(random: np.random.Generator, steps: int) -> TrainingSettings:
    return TrainingSettings(
        Architecture(tuple(random.integers(4, 17, random.integers(1, 3)).tolist())),
        Quantization(weight_bits=int(random.integers(4, 7))),
        unit_current_na=float(random.uniform(30, 150)),
        steps=steps,
        learning_rate=float(np.exp(random.uniform(np.log(0.005), np.log(0.05)))),
        margin=float(random.uniform(0.2, 2.0)),
    )


def fit_with_keras(settings, data, cell, seed, jit_compile):
    """The mean loss of the last hundred steps. The model is not padded, and an epoch is a hundred steps."""
    problem, random = pose(settings, data, cell, pad=False), np.random.default_rng(seed)
    initial = problem.layout.initial(random)
    entries, knobs, tables = to_tensors((problem.layout.entries(), problem.knobs, problem.tables))
    drawn = [batches for _, batches in chunks(settings, problem.inputs, data.labels, random)]
    batches = to_tensors(Batch(*map(np.concatenate, zip(*drawn, strict=True))))

    class Network(keras.Model):
        def __init__(self):
            super().__init__()
            self.vector = self.add_weight(
                shape=initial.shape,
                initializer=lambda shape, dtype: initial.astype(dtype),
                constraint=lambda values: tf.clip_by_value(values, -entries.limit, entries.limit),
            )
            self.built = True

        def call(self, batch):
            vector = tf.convert_to_tensor(self.vector)
            loss = batch_loss(problem.structure, vector, Batch(*batch), entries, knobs, tables)
            self.add_loss(loss)
            return loss[None]

    class Rates(keras.optimizers.schedules.LearningRateSchedule):
        def __call__(self, step):
            return tf.gather(batches.learning_rate, step)

    model = Network()
    decay = settings.weight_decay or None
    model.compile(
        keras.optimizers.Adam(Rates(), *BETAS, EPSILON, weight_decay=decay), jit_compile=jit_compile
    )
    stream = tf.data.Dataset.from_tensor_slices((tuple(batches),)).repeat()
    history = model.fit(
        stream, epochs=settings.steps // CHUNK, steps_per_epoch=CHUNK, shuffle=False, verbose=0
    )
    return history.history["loss"][-1]


def timed(run, trials):
    start = time.process_time()
    losses = [run(settings, seed) for seed, settings in enumerate(trials)]
    return 60 * len(trials) / (time.process_time() - start), losses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", default="iris")
    parser.add_argument("--cell", default="compact")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--keras-trials", type=int, default=6)
    parser.add_argument("--hundreds", type=int, default=10, help="steps per trial, in hundreds")
    options = parser.parse_args()
    data, cell, random = (
        DataSource(options.data).splits().train,
        load_cell(options.cell),
        np.random.default_rng(0),
    )
    trials = [draw_settings(random, CHUNK * options.hundreds) for _ in range(options.trials)]
    few = trials[: options.keras_trials]

    def ours(settings, seed):
        return train(settings, data, cell, seed).curve[-1][1]

    rows = {"dse, compilations included": timed(ours, trials)}
    built = compilations()
    rows["dse, once compiled"] = timed(ours, few)
    for title, jit in (("`keras.fit`", "auto"), ("`keras.fit`, `jit_compile=True`", True)):
        rows[title] = timed(
            lambda settings, seed, jit=jit: fit_with_keras(settings, data, cell, seed, jit), few
        )
    print(f"{options.data}: {len(trials)} trials of {trials[0].steps} steps, {built} compilations\n")
    print(
        f"| | trials per CPU minute | over `keras.fit` | final loss, mean of {len(few)} |\n|---|---|---|---|"
    )
    for title, (rate, losses) in rows.items():
        ratio = rate / rows["`keras.fit`"][0]
        print(f"| {title} | {rate:.1f} | {ratio:.1f} | {np.mean(losses[: len(few)]):.3f} |")


if __name__ == "__main__":
    main()
