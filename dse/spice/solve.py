"""Operating points of many dies under many stimuli: in parallel, retried, and resumable."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats
from dse.cluster import default_workers, run_batches
from dse.progress import Progress
from dse.spice.bench import Bench, Die, Stimulus
from dse.spice.kit import Kit
from dse.spice.results import open_results
from dse.spice.simulators import identity, problem_of, simulator_of
from dse.spice.simulators.interface import Outcome

SECONDS_PER_EVALUATION = 5e-6  # of one transistor in one Newton iteration, on a server core
SAMPLE_ITERATIONS, STEP_ITERATIONS = 20, 4  # for a sample's first point, and for each further one
READING_ITERATIONS, MISMATCH_ITERATIONS = 20, 10  # what reading a circuit costs, and a die's mismatch
BATCH_SECONDS, LEAST_BATCH = 3.0, 8
HOPELESS = 40  # if so many samples fail before any is solved, the others are not tried


class _Hopeless(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Solution:
    """`currents_a` has an array (die, point, result) per stimulus, with NaN where nothing converged."""

    currents_a: list[Floats]
    retried: int  # pairs of a die and a stimulus that needed more than one attempt
    reused: int  # pairs that an earlier run had solved


def estimate_seconds(
    devices: int, stimuli: int, dies: int, workers: int | None = None, mismatch: bool = False, points: int = 1
) -> float:
    """`points` is the mean number of a stimulus's points."""
    samples, each = stimuli * dies, _iterations(points) + mismatch * MISMATCH_ITERATIONS / stimuli
    batches = math.ceil(samples / _batch_size(devices, points))
    seconds = devices * (samples * each + batches * READING_ITERATIONS) * SECONDS_PER_EVALUATION
    return seconds / min(workers or default_workers(), batches)


def solve(
    bench: Bench,
    kit: Kit,
    stimuli: Sequence[Stimulus],
    dies: Sequence[Die],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    patience_seconds: float | None = None,
    cached: bool = True,
) -> Solution:
    """Each stimulus on each die: here, or on the workers of the Dask `scheduler`, at most `workers` at once.

    A simulator that gives no result for `patience_seconds` is stopped; the default grows with the size.
    """
    problem = problem_of(bench, kit, patience_seconds or 120 + len(bench.devices) * 0.03)
    settings = [identity(problem), *map(list, (bench.probes, bench.nodes, bench.supplies))]
    digest = hashlib.sha256(repr([bench.devices, settings]).encode()).digest()
    stimulus_keys = [hashlib.sha256(digest + repr(stimulus).encode()).digest() for stimulus in stimuli]
    die_keys = [die.identity_on(bench) for die in dies]

    def key(stimulus: int, die: int) -> bytes:
        return hashlib.sha256(stimulus_keys[stimulus] + die_keys[die].encode()).digest()

    currents = [np.full((len(dies), s.points, bench.results), np.nan) for s in stimuli]
    total, left, retried = len(stimuli) * len(dies), [], 0
    with open_results(cached) as results:
        for die in _order(bench, kit, dies):
            for stimulus, part in enumerate(currents):
                if (known := results.get(key(stimulus, die))) is None:
                    left.append((stimulus, die))
                else:
                    part[die] = known.reshape(part.shape[1:])
        ended = reused = total - len(left)
        solved = reused > 0

        def keep(index: int, outcome: Outcome) -> None:
            nonlocal ended, retried, solved
            (stimulus, die), ended, retried = left[index], ended + 1, retried + outcome.retried
            if outcome.values is not None:
                results.put(key(stimulus, die), outcome.values)
                currents[stimulus][die], solved = outcome.values, True
            elif not solved and ended == HOPELESS:
                raise _Hopeless
            if progress:
                progress(ended, total)

        if progress:
            progress(ended, total)
        samples = [(stimuli[stimulus], dies[die]) for stimulus, die in left]
        with suppress(_Hopeless):
            run_batches(
                simulator_of(kit).solve_batch,
                problem,
                samples,
                _batches(bench, samples),
                keep,
                workers,
                scheduler,
            )
    return Solution(currents, retried, reused)


def _iterations(points: float) -> float:
    return SAMPLE_ITERATIONS + (points - 1) * STEP_ITERATIONS


def _batch_size(devices: int, points: float) -> int:
    return max(round(BATCH_SECONDS / (devices * _iterations(points) * SECONDS_PER_EVALUATION)), LEAST_BATCH)


def _batches(bench: Bench, samples: Sequence[tuple[Stimulus, Die]]) -> list[list[int]]:
    """They do not depend on the workers, and so no result does, to the last digit."""
    batches: list[list[int]] = []
    for mismatch in (False, True):
        kind = [at for at, (_, die) in enumerate(samples) if die.has_mismatch == mismatch]
        if kind:
            size = _batch_size(len(bench.devices), sum(samples[at][0].points for at in kind) / len(kind))
            batches += [part.tolist() for part in np.array_split(kind, math.ceil(len(kind) / size))]
    return batches


def _order(bench: Bench, kit: Kit, dies: Sequence[Die]) -> list[int]:
    """Each sample starts from the one before, so dies with like thresholds follow each other."""
    thresholds_v = [kit.threshold_v(die.process, die.temperature_on(bench)) for die in dies]
    return sorted(range(len(dies)), key=thresholds_v.__getitem__, reverse=True)
