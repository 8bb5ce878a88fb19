"""Solve a batch of samples in few runs of the simulator. What fails is tried again, in ever slower ways."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.errors import DseError
from dse.spice.control import Bench, Die, Stimulus, control_lines, deck_text
from dse.spice.deck import ALARM, circuit_lines
from dse.spice.install import compiled_model, compiled_static_model, locate_kit, model_digest
from dse.spice.kit import Kit
from dse.spice.limited import ATTEMPTS, Attempt, limited_lines
from dse.spice.run import read_raw, run_deck

PLAUSIBLE_VOLTS = 5.0  # Newton's method can also come to rest far outside the supply
MOST_POWERED_UP = 30_000  # devices: a power-up takes more steps with every amplifier, and then does not end
PROBES = 3  # if a batch has solved nothing after retrying so many samples, it gives up
Sample = tuple[Stimulus, Die]


@dataclass(frozen=True, eq=False)
class Outcome:
    values: Floats | None  # (point, result); None if nothing converged
    retried: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """What all batches share. `model_sha256` is that of the transistor model, which each machine compiles."""

    bench: Bench
    kit: Kit
    model_sha256: str
    patience_seconds: float

    @cached_property
    def source(self) -> Path:
        source = self.kit.psp_source if self.kit.psp_source.is_file() else locate_kit()[1]
        if model_digest(source) != self.model_sha256:
            raise DseError("A worker's process kit has another transistor model. Give all the same kit.")
        return source

    @cached_property
    def static_circuit(self) -> list[str] | None:
        library = compiled_static_model(self.source)
        if library is None:
            return None
        return circuit_lines(self.bench.devices, self.kit, library.as_posix(), static=True)

    @cached_property
    def whole_circuit(self) -> list[str]:
        return circuit_lines(self.bench.devices, self.kit, compiled_model(self.source).as_posix())


def solve_batch(
    problem: Problem, samples: Sequence[Sample], report: Callable[[int, Outcome], None], stop: Flag
) -> None:
    """Reports each sample once, by its place, as soon as it has ended. All dies have mismatch, or none."""
    left, solved = dict(enumerate(samples)), list[int]()

    def keep(retried: bool, place: int, values: Floats) -> None:
        del left[place]
        solved.append(place)
        report(place, Outcome(values, retried))

    def run(attempt: Attempt, places: Iterable[int]) -> None:
        points = {place: left[place][0].points for place in places if place in left}
        if points and problem.static_circuit is not None:
            control = limited_lines(problem.bench, problem.kit, [left[place] for place in points], attempt)
            kept = partial(keep, attempt is not ATTEMPTS[0])
            _simulate(problem, deck_text(problem.static_circuit, control), points, kept, stop)

    run(ATTEMPTS[0], list(left))
    limited, failed = problem.static_circuit is not None, list(left)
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
                deck = deck_text(problem.whole_circuit, control)
                _simulate(problem, deck, {point: 1}, lambda _, values: found.append(values), stop)
        if len(found) == point:
            return None
    return np.concatenate(found)


def _simulate(
    problem: Problem, deck: str, points: dict[int, int], keep: Callable[[int, Floats], None], stop: Flag
) -> None:
    """File i is that of the i-th key of `points`. `keep` gets each good one with its key, as it appears."""
    keys = list(points)
    with tempfile.TemporaryDirectory(prefix="dse-") as scratch:

        def collect(ended: bool) -> None:
            paths = sorted(Path(scratch).glob("r*.raw"), key=lambda path: int(path.stem[1:]))
            for path in paths if ended else paths[:-1]:  # the last one may still be growing
                key = keys[int(path.stem[1:])]
                values = _checked(path, points.pop(key), problem.bench.vectors) if key in points else None
                if values is not None:
                    keep(key, values)
                with suppress(OSError):
                    path.unlink()

        try:
            run_deck(deck, Path(scratch), problem.patience_seconds, stop, lambda: collect(False))
        finally:
            collect(True)


def _checked(path: Path, points: int, vectors: Sequence[str]) -> Floats | None:
    """(point, vector), if the file holds every point, all are plausible, and no step was limited."""
    raw = read_raw(path)
    if raw is None or len(raw.values) != points or not (np.abs(raw.values) < PLAUSIBLE_VOLTS).all():
        return None
    if ALARM in raw.columns and np.abs(raw.values[:, raw.columns[ALARM]]).max() > 1e-6:
        return None
    return raw.values[:, [raw.columns[vector] for vector in vectors]]
