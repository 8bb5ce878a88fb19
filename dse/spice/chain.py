"""Solve dies in runs: the first from a power-up, and each further one from the one before."""

import hashlib
import math
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.spice.control import OPTIONS, Bench, Die, Stimulus, control_lines, deck_text, tour
from dse.spice.deck import circuit_lines
from dse.spice.install import compiled_model
from dse.spice.kit import Kit
from dse.spice.results import Results
from dse.spice.run import read_raw, run_deck

POWER_UP_ITERATIONS, POINT_ITERATIONS = 250, 9
MOST_MISMATCH_LINES = 200_000  # in one deck
PLAUSIBLE_VOLTS = 5.0  # Newton's method can also come to rest far outside the supply
Job = Callable[[], None]


class ChainSolver:
    def __init__(
        self,
        bench: Bench,
        kit: Kit,
        stimuli: Sequence[Stimulus],
        dies: Sequence[Die],
        results: Results,
        patience_seconds: float | None,
    ) -> None:
        self.bench, self.kit, self.stimuli, self.dies, self.results = bench, kit, stimuli, dies, results
        self.patience_seconds = patience_seconds or 120 + len(bench.devices) * 0.03
        library = compiled_model(kit.psp_source).absolute()  # the simulator runs in another folder
        self.circuit = circuit_lines(bench.devices, kit, library.as_posix())
        self.vectors = bench.vectors
        # The name of the library is a hash of the simulator version and of the transistor model.
        settings = [OPTIONS, library.name, kit.sha256, bench.temperature_c, self.vectors]
        self.digest = hashlib.sha256(repr([bench.devices, settings]).encode()).digest()
        self.currents = [np.full((len(dies), s.points, len(self.vectors)), np.nan) for s in stimuli]
        self.retried: set[tuple[int, int]] = set()
        self.given_up: set[tuple[int, int]] = set()
        self.stop = threading.Event()
        for stimulus, currents in enumerate(self.currents):
            for die in range(len(dies)):
                if (known := results.get(self.key(stimulus, die))) is not None:
                    currents[die] = known.reshape(currents.shape[1:])

    @property
    def ended(self) -> int:
        return len(self.given_up) + sum(int(np.isfinite(part[:, 0, 0]).sum()) for part in self.currents)

    def key(self, stimulus: int, die: int) -> bytes:
        state = repr([self.stimuli[stimulus], self.dies[die].process.tolist(), self.dies[die].mismatch_seed])
        return hashlib.sha256(self.digest + state.encode()).digest()

    def solved(self, stimulus: int, die: int) -> bool:
        return bool(np.isfinite(self.currents[stimulus][die, 0, 0]))

    def keep(self, stimulus: int, die: int, values: Floats) -> None:
        self.results.put(self.key(stimulus, die), values)
        self.currents[stimulus][die] = values

    def rounds(self, workers: int) -> Iterator[list[Job]]:
        """What no earlier run has solved. A round's jobs may run at once: each a stimulus on similar dies."""
        order = tour(self.kit, self.dies)
        left = [[die for die in order if not self.solved(s, die)] for s in range(len(self.stimuli))]
        shares = workers // math.gcd(workers, sum(map(bool, left)) or 1) if len(left) < 4 * workers else 1
        most = len(order)
        if any(die.mismatch_seed is not None for die in self.dies):
            most = max(MOST_MISMATCH_LINES // len(self.bench.devices), 10)
        jobs: list[Job] = []
        for stimulus, dies in enumerate(left):
            # A further share costs a power-up, which a short run does not repay.
            size = min(most, max(math.ceil(len(dies) / shares), POWER_UP_ITERATIONS // POINT_ITERATIONS))
            jobs += [partial(self.work, stimulus, dies[at : at + size]) for at in range(0, len(dies), size)]
        yield jobs

    def work(self, stimulus: int, dies: list[int]) -> None:
        """A die that fails in the run leads a later one, from its own power-up, and then a slower one."""
        currents, wanted, fruitless = self.currents[stimulus], self.stimuli[stimulus], 0
        keep = partial(self.keep, stimulus)
        while dies and fruitless < 3:
            self.run(wanted, dies, keep)
            leader, left = dies[0], [die for die in dies if not self.solved(stimulus, die)]
            self.retried.update((stimulus, die) for die in left)
            if leader in left:
                if (values := self.point_by_point(wanted, leader)) is None:
                    self.given_up.add((stimulus, leader))
                else:
                    keep(leader, values)
                left.remove(leader)
            fruitless = fruitless + 1 if np.isnan(currents[dies, 0, 0]).all() else 0
            dies = left
        self.given_up.update((stimulus, die) for die in dies)

    def point_by_point(self, stimulus: Stimulus, die: int) -> Floats | None:
        found: list[Floats] = []
        for point in range(stimulus.points):
            self.run(stimulus.at(point), [die], lambda _, values: found.append(values), careful=True)
            if len(found) <= point:
                return None
        return np.concatenate(found)

    def run(
        self, stimulus: Stimulus, dies: list[int], keep: Callable[[int, Floats], None], careful: bool = False
    ) -> None:
        control = control_lines(self.bench, self.kit, stimulus, [self.dies[die] for die in dies], careful)
        self.simulate(control, stimulus, lambda number, values: keep(dies[number], values))

    def simulate(self, control: list[str], stimulus: Stimulus, keep: Callable[[int, Floats], None]) -> None:
        """`keep` gets each good result with its number, as it appears."""
        with tempfile.TemporaryDirectory(prefix="dse-") as scratch:

            def collect(ended: bool) -> None:
                paths = sorted(Path(scratch).glob("r*.raw"), key=lambda path: int(path.stem[1:]))
                for path in paths if ended else paths[:-1]:  # the last one may still be growing
                    if (values := self.checked(path, stimulus)) is not None:
                        keep(int(path.stem[1:]), values)
                    with suppress(OSError):
                        path.unlink()

            deck = deck_text(self.circuit, control)
            try:
                run_deck(deck, Path(scratch), self.patience_seconds, self.stop, lambda: collect(False))
            finally:
                collect(True)

    def checked(self, path: Path, stimulus: Stimulus) -> Floats | None:
        """(point, probe), if the file holds every point and all are plausible."""
        raw = read_raw(path)
        if raw is None or len(raw.values) != stimulus.repeats + stimulus.points:
            return None
        if not (np.abs(raw.values) < PLAUSIBLE_VOLTS).all():
            return None
        return raw.values[stimulus.repeats :, [raw.columns[vector] for vector in self.vectors]]
