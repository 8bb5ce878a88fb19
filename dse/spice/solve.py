"""Operating points of many dies under many stimuli: in parallel, retried, and resumable."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from dse.arrays import Floats
from dse.progress import Progress
from dse.spice.chain import POINT_ITERATIONS, POWER_UP_ITERATIONS, ChainSolver
from dse.spice.control import Bench, Die, Stimulus
from dse.spice.guessed import GuessedSolver, Guesser
from dse.spice.kit import Kit
from dse.spice.results import open_results

SECONDS_PER_EVALUATION = 7e-6  # of one transistor in one Newton iteration, on a server core
GUESSED_ITERATIONS, READING_ITERATIONS = 15, 15  # the second is what reading a deck costs
MISMATCH_ITERATIONS = 50  # with the retries that it needs


@dataclass(frozen=True, eq=False)
class Solution:
    """`currents_a` has an array (die, point, result) per stimulus, with NaN where nothing converged."""

    currents_a: list[Floats]
    retried: int  # pairs of a die and a stimulus that needed more than one attempt
    reused: int  # pairs that an earlier run had solved


def default_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def estimate_seconds(
    devices: int, stimuli: int, dies: int, workers: int, mismatch: bool = False, guessed: bool = False
) -> float:
    each = MISMATCH_ITERATIONS if mismatch else GUESSED_ITERATIONS if guessed else POINT_ITERATIONS
    starts = workers * READING_ITERATIONS if guessed else max(stimuli, workers) * POWER_UP_ITERATIONS
    iterations = starts + max(stimuli * dies, workers) * each
    return devices * iterations * SECONDS_PER_EVALUATION / workers


def solve(
    bench: Bench,
    kit: Kit,
    stimuli: Sequence[Stimulus],
    dies: Sequence[Die],
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    patience_seconds: float | None = None,
    guesser: Guesser | None = None,
    cached: bool = True,
) -> Solution:
    """A simulator that gives no result for `patience_seconds` is stopped; the default grows with the size.

    With a `guesser`, each sample starts from its guess, and no stimulus may be swept.
    """
    workers = workers or default_workers()
    with open_results(cached) as results, ThreadPoolExecutor(workers) as pool:
        problem = bench, kit, stimuli, dies, results, patience_seconds
        solver = ChainSolver(*problem) if guesser is None else GuessedSolver(*problem, guesser)
        reused = solver.ended
        try:
            for jobs in solver.rounds(workers):
                pending = {pool.submit(job) for job in jobs}
                while pending:
                    done, pending = wait(pending, timeout=0.2)
                    for future in done:
                        future.result()
                    if progress:
                        progress(solver.ended, len(stimuli) * len(dies))
        finally:
            solver.stop.set()
            pool.shutdown(cancel_futures=True)
    if progress:
        progress(solver.ended, len(stimuli) * len(dies))
    return Solution(solver.currents, len(solver.retried), reused)
