"""Solve each sample on its own, from a guess of every node's voltage.

A power-up takes more steps with every amplifier in the circuit, and so does not end for a large network.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Protocol

from dse.arrays import Floats
from dse.spice.chain import ChainSolver, Job
from dse.spice.control import Bench, Die, Start, Stimulus, guessed_lines, tour
from dse.spice.deck import node_names
from dse.spice.kit import Kit
from dse.spice.results import Results

DIES_PER_ROUND = 128  # their guesses are held in memory
SECONDS_PER_DEVICE = 0.004  # the wait for one result: about 600 Newton iterations
MOST_GUESSES = 3_000_000  # node voltages in one deck

Guess = Callable[[int, int, int], Floats]
"""The place of a die among those asked for, a stimulus and a variant → volts (node,)."""


class Guesser(Protocol):
    nodes: list[str]
    variants: int  # of each guess, best first

    def prepare(self, dies: Sequence[Die], workers: int) -> Guess | None: ...


class GuessedSolver(ChainSolver):
    def __init__(
        self,
        bench: Bench,
        kit: Kit,
        stimuli: Sequence[Stimulus],
        dies: Sequence[Die],
        results: Results,
        patience_seconds: float | None,
        guesser: Guesser,
    ) -> None:
        super().__init__(bench, kit, stimuli, dies, results, patience_seconds)
        self.patience_seconds = patience_seconds or 120 + len(self.bench.devices) * SECONDS_PER_DEVICE
        names = node_names(self.bench.devices)
        self.guesser, self.nodes = guesser, [names[node] for node in guesser.nodes]

    def rounds(self, workers: int) -> Iterator[list[Job]]:
        stimuli = range(len(self.stimuli))
        left = [die for die in tour(self.kit, self.dies) if not all(self.solved(s, die) for s in stimuli)]
        for first in range(0, len(left), DIES_PER_ROUND):
            dies = left[first : first + DIES_PER_ROUND]
            guess = self.guesser.prepare([self.dies[die] for die in dies], workers)
            if guess is None:  # a power-up is slow, but all that is left
                yield from super().rounds(workers)
                return
            samples = [(s, die) for die in dies for s in stimuli if not self.solved(s, die)]
            decks = workers * math.ceil(len(samples) * len(self.nodes) / MOST_GUESSES / workers)
            yield [partial(self.attempt, samples[deck::decks], dies, guess) for deck in range(decks)]

    def attempt(self, samples: list[tuple[int, int]], dies: list[int], guess: Guess) -> None:
        """Each variant of the guess in turn. What is left then settles from the first in a transient."""
        for variant, settle in [*((variant, False) for variant in range(self.guesser.variants)), (0, True)]:
            starts = [
                Start(self.stimuli[s], self.dies[die], guess(dies.index(die), s, variant))
                for s, die in samples
            ]
            if starts:
                control = guessed_lines(self.bench, self.kit, self.nodes, starts, settle)
                self.simulate(control, starts[0].stimulus, partial(self._keep_one_of, samples))
            samples = [sample for sample in samples if not self.solved(*sample)]
            self.retried.update(samples)
        self.given_up.update(samples)

    def _keep_one_of(self, samples: list[tuple[int, int]], number: int, values: Floats) -> None:
        self.keep(*samples[number], values)
