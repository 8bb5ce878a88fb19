"""Solve a batch of samples in few runs of the simulator. What fails is tried again, in ever slower ways."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.simulators.interface import MOST_POWERED_UP, PROBES, Outcome, Problem, Sample, plausible
from dse.spice.simulators.process import read_raw, scratch_folder
from dse.spice.simulators.vacask.control import control_lines, deck_text
from dse.spice.simulators.vacask.deck import static_circuit, vectors, whole_circuit
from dse.spice.simulators.vacask.newton import newton_lines
from dse.spice.simulators.vacask.run import run_deck
from dse.spice.static_model import ALARM, ATTEMPTS, Attempt


def solve_batch(
    problem: Problem, samples: Sequence[Sample], report: Callable[[int, Outcome], None], stop: Flag
) -> None:
    """Reports each sample once, by its place, as soon as it has ended. All dies have mismatch, or none."""
    left, solved = dict(enumerate(samples)), list[int]()
    static = static_circuit(problem)

    def keep(retried: bool, place: int, values: Floats) -> None:
        del left[place]
        solved.append(place)
        report(place, Outcome(values, retried))

    def run(attempt: Attempt, places: Iterable[int]) -> None:
        points = {place: left[place][0].points for place in places if place in left}
        if points and static is not None:
            control = newton_lines(problem.bench, problem.kit, [left[place] for place in points], attempt)
            kept = partial(keep, attempt is not ATTEMPTS[0])
            _simulate(problem, deck_text(static, control), points, kept, stop)

    run(ATTEMPTS[0], list(left))
    limited, failed = static is not None, list(left)
    # A circuit that has no solution would go through every slow way for every sample.
    for places in failed[:PROBES], failed[PROBES:]:
        for attempt in ATTEMPTS[1:]:
            run(attempt, places)
        for place in places if not limited or len(problem.bench.devices) <= MOST_POWERED_UP else ():
            if place in left and (values := _point_by_point(problem, left[place], stop)) is not None:
                keep(limited, place, values)
        if not solved:
            break
    for place in left:
        report(place, Outcome(None, retried=True))


def _point_by_point(problem: Problem, sample: Sample, stop: Flag) -> Floats | None:
    """From a power-up for each point, with the kit's whole model."""
    (stimulus, die), found = sample, list[Floats]()
    for point in range(stimulus.points):
        for careful in (False, True):
            if len(found) == point:
                control = control_lines(problem.bench, problem.kit, stimulus.at(point), [die], careful)
                deck = deck_text(whole_circuit(problem), control)
                _simulate(problem, deck, {point: 1}, lambda _, values: found.append(values), stop)
        if len(found) == point:
            return None
    return np.concatenate(found)


def _simulate(
    problem: Problem, deck: str, points: dict[int, int], keep: Callable[[int, Floats], None], stop: Flag
) -> None:
    """File i is that of the i-th key of `points`. `keep` gets each good one with its key, as it appears."""
    keys, wanted = list(points), vectors(problem.bench)
    with scratch_folder() as scratch:

        def collect(ended: bool) -> None:
            paths = sorted(scratch.glob("r*.raw"), key=lambda path: int(path.stem[1:]))
            for path in paths if ended else paths[:-1]:  # the last one may still be growing
                key = keys[int(path.stem[1:])]
                values = _checked(path, points.pop(key), wanted) if key in points else None
                if values is not None:
                    keep(key, values)
                with suppress(OSError):
                    path.unlink()

        try:
            run_deck(deck, scratch, problem.patience_seconds, stop, lambda: collect(False))
        finally:
            collect(True)


def _checked(path: Path, points: int, wanted: Sequence[str]) -> Floats | None:
    """(point, vector), if the file holds every point, all are plausible, and no step was limited."""
    raw = read_raw(path)
    if raw is None or len(raw.values) != points or not plausible(raw.values):
        return None
    if ALARM in raw.columns and np.abs(raw.values[:, raw.columns[ALARM]]).max() > 1e-6:
        return None
    return raw.of(wanted)
