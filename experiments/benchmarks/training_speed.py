"""Trials per minute per core: `dse.training.train_many` against the same trials in `keras.fit`.

    python experiments/benchmarks/training_speed.py [--data iris] [--trials 60] [--keras-trials 2] [--folds 5]

A trial trains its design and one network for each fold, as in a sweep; `--folds 0` leaves those out. Optuna
draws the settings. Both sides have the same loss, batches, steps, learning rates and first weights. Ours is
timed over a whole sweep, compilations included. Keras builds its graph once for each trial and uses it for
all folds, so its rate does not depend on the number of trials, and it runs only the first few.
Times are CPU seconds.
"""

# ruff: noqa: E402
import argparse
import os
import tempfile
import time
from functools import partial

import numpy as np
import optuna

# No program that an earlier run has kept may count. The folder goes when the process ends.
CACHE = tempfile.TemporaryDirectory()
os.environ["DSE_CACHE"] = CACHE.name

from dse.cell import load_cell
from dse.data import DataSource
from dse.training import Architecture, TrainingSettings, compilations, train_many
from dse.training.compiled.loop import BETAS, EPSILON, losses_of, stacked
from dse.training.compiled.problem import pose
from dse.training.methods.forward import flat_inputs
from dse.training.methods.schedule import CHUNK, Batch, chunks
from dse.training.methods.start import centred
from dse.training.runtime import tf


def suggest(trial: optuna.Trial, method: str, steps: int) -> TrainingSettings:
    depth = trial.suggest_int("depth", 1, 2)
    return TrainingSettings(
        Architecture(tuple(trial.suggest_int(f"width_{layer}", 4, 16) for layer in range(depth))),
        layer_bits=(trial.suggest_int("weight_bits", 4, 6),),
        unit_current_na=trial.suggest_float("unit_current_na", 30, 150),
        method=method,
        steps=steps,
        learning_rate=trial.suggest_float("learning_rate", 0.005, 0.05, log=True),
        margin=trial.suggest_float("margin", 0.2, 2.0),
    )


def tensors(values, axis=0):
    return tf.nest.map_structure(tf.constant, stacked(values, axis))


def fit_with_dse(settings, runs, cell):
    return np.mean([trained.curve[-1][1] for trained in train_many(settings, runs, cell)])


def fit_with_keras(settings, runs, cell, jit_compile):
    """The mean loss of the last hundred steps. The model is not padded, and an epoch is a hundred steps."""
    model, losses = None, []
    for data, seed in runs:
        problem, random = pose(settings, data, cell, pad=False), np.random.default_rng(seed)
        initial = problem.packing.initial(random)
        if settings.method == "mismatch-aware":
            initial = centred(problem, initial)
        drawn = [
            batches for _, batches in chunks(settings, settings.steps, problem.inputs, data.labels, random)
        ]
        batches = tensors([Batch(*map(np.concatenate, zip(*drawn, strict=True)))], axis=1)
        batches = batches._replace(inputs=flat_inputs(batches.inputs, batches.shifts, 0))
        model = model or keras_model(problem, batches.learning_rate[:, 0], jit_compile)
        model.vector.assign(initial[None])
        for variable in model.optimizer.variables:
            variable.assign(tf.zeros_like(variable))
        stream = tf.data.Dataset.from_tensor_slices((tuple(batches),)).repeat()
        history = model.fit(stream, epochs=len(drawn), steps_per_epoch=CHUNK, shuffle=False, verbose=0)
        losses.append(history.history["loss"][-1])
    return np.mean(losses)


def keras_model(problem, rates, jit_compile):
    entries, knobs, tables = (
        tensors([each]) for each in (problem.packing.entries(), problem.knobs, problem.tables)
    )

    class Network(tf.keras.Model):
        def __init__(self):
            super().__init__()
            self.vector = self.add_weight(
                shape=entries.limit.shape,
                initializer="zeros",
                constraint=lambda values: tf.clip_by_value(values, -entries.limit, entries.limit),
            )
            self.built = True

        def call(self, batch):
            vector = tf.convert_to_tensor(self.vector)
            loss = losses_of(problem.structure, vector, Batch(*batch), entries, knobs, tables)[0]
            self.add_loss(loss[0])
            return loss

    class Rates(tf.keras.optimizers.schedules.LearningRateSchedule):
        def __call__(self, step):
            return tf.gather(rates, step)

    model = Network()
    model.compile(tf.keras.optimizers.Adam(Rates(), *BETAS, EPSILON), jit_compile=jit_compile)
    return model


def sweep(fit, trials, runs, cell, options):
    """Trials per CPU minute, and their losses. Every sweep draws the same settings."""
    study, start = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)), time.process_time()
    study.optimize(
        lambda trial: fit(suggest(trial, options.method, CHUNK * options.hundreds), runs, cell), trials
    )
    return 60 * trials / (time.process_time() - start), [trial.value for trial in study.trials]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", default="iris")
    parser.add_argument("--cell", default="matched")
    parser.add_argument("--method", default="mismatch-aware")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--keras-trials", type=int, default=2)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--hundreds", type=int, default=10, help="steps per run, in hundreds")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    data, cell, few = DataSource(options.data).splits().train, load_cell(options.cell), options.keras_trials
    rows = np.arange(len(data))
    runs = [(data, 0), *((data.take(rows[rows % options.folds != fold]), 0) for fold in range(options.folds))]

    found = {"dse, compilations included": sweep(fit_with_dse, options.trials, runs, cell, options)}
    print(f"{options.data}: {options.trials} trials of {len(runs)} run(s), {compilations()} compilations\n")
    found["dse, once compiled"] = sweep(fit_with_dse, few, runs, cell, options)
    for title, jit in (("`keras.fit`", "auto"), ("`keras.fit`, `jit_compile=True`", True)):
        found[title] = sweep(partial(fit_with_keras, jit_compile=jit), few, runs, cell, options)
    print(f"| | trials per CPU minute | over `keras.fit` | final loss, mean of {few} |\n|---|---|---|---|")
    for title, (rate, losses) in found.items():
        print(
            f"| {title} | {rate:.1f} | {rate / found['`keras.fit`'][0]:.1f} | {np.mean(losses[:few]):.3f} |"
        )


if __name__ == "__main__":
    main()
