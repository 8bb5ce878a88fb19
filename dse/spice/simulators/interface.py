"""What a simulator must do. A module that has these functions is one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.cluster import Flag
from dse.errors import DseError
from dse.spice.bench import Bench, Die, Start, Stimulus
from dse.spice.kit import Kit
from dse.spice.psp import model_digest

PLAUSIBLE_VOLTS = 5.0  # Newton's method can also come to rest far outside the supply
RISE_S = 10e-9  # of every step
KICK, KICK_S = 0.1, 20e-9
SPAN_POINTS, CAREFUL_POINTS = 16, 256  # at least; the second where a transient has failed
MOST_POWERED_UP = 30_000  # devices: a power-up takes more steps with every amplifier, and then does not end
PROBES = 3  # if a batch has solved nothing after retrying so many samples, it gives up

Sample = tuple[Stimulus, Die]
Capacitances = Mapping[str, float]  # farads, by device
Waves = Mapping[str, Sequence[tuple[float, float]]]  # by source: seconds from 0 on, and volts or amperes


@dataclass(frozen=True, eq=False)
class Outcome:
    values: Floats | None  # (point, result); None if nothing converged
    retried: bool


@dataclass(frozen=True, eq=False)
class Response:
    """To small signals. The arrays are complex."""

    hertz: Floats
    amperes: NDArray[Any]  # (frequency, probe)
    volts: NDArray[Any]  # (frequency, node), of all nodes


@dataclass(frozen=True, eq=False)
class Problem:
    """What all batches share. `model_sha256` is that of the transistor model, which each machine compiles."""

    bench: Bench
    kit: Kit
    model_sha256: str
    patience_seconds: float
    prepared: dict[str, Any] = field(default_factory=dict, repr=False)  # by the simulator, for its next run

    @cached_property
    def psp_source(self) -> Path:
        source = self.kit.local_psp_source()
        if model_digest(source) != self.model_sha256:
            raise DseError("A worker's process kit has another transistor model. Give all the same kit.")
        return source


class Simulator(Protocol):
    """None stands for an analysis that failed. Transients integrate by the trapezoidal rule: unlike Euler's
    or Gear's, it lets an unstable mode grow at any step size."""

    OPTIONS: str  # those of its operating points; they are part of a cached result's name

    def version(self, with_psp: bool = False) -> str:
        """Such as "VACASK 0.3". An InstallationError says what to install, also to load a compiled PSP."""

    def solve_batch(
        self, problem: Problem, samples: Sequence[Sample], report: Callable[[int, Outcome], None], stop: Flag
    ) -> None:
        """Reports each sample once, by its place, as soon as it has ended. All have mismatch, or none."""

    def follow_step(
        self,
        problem: Problem,
        start: Start,
        to: Stimulus,
        kicked: Sequence[str],
        ends_s: Floats,
        take: Callable[[Floats], bool],
        stop: Flag,
    ) -> None:
        """Step to `to`, and hand `take` each span (point, 1 + result) as it ends, until it says True.

        A span runs from one of `ends_s` to the next, and its time starts at 0. The current sources `kicked`
        jump by KICK for KICK_S. A span that fails is the last, and is not handed over.
        """

    def step_series(
        self, problem: Problem, start: Start, stimuli: Sequence[Stimulus], length_s: float, stop: Flag
    ) -> list[Floats] | None:
        """For each step, from one stimulus to the next, (point, 1 + result). Its time starts at 0."""

    def follow_waves(
        self, problem: Problem, start: Start, waves: Waves, length_s: float, stop: Flag
    ) -> Floats | None:
        """(point, 1 + result), to about a percent. Sources move in straight lines, and then stay."""

    def responses(
        self,
        problem: Problem,
        starts: Sequence[Start],
        variants: Sequence[Capacitances],
        driven: Sequence[str],
        hertz: Floats,
        stop: Flag,
    ) -> list[Response] | None:
        """For each variant and start, to a unit in each of the sources `driven`. The starts are of one die.

        After the first, `hertz` rise by a constant factor.
        """

    def noise_densities(
        self, problem: Problem, starts: Sequence[Start], hertz: Floats, prefix: str, stop: Flag
    ) -> Floats | None:
        """(start, probe, 2, frequency), in A²/Hz: of the devices whose names have `prefix`, and of all."""


def moves_of(waves: Waves) -> int:
    """About how many steps they amount to."""
    return max(1, len({time_s for wave in waves.values() for time_s, _ in wave}) // 2)


def plausible(values: NDArray[Any]) -> bool:
    return bool((np.abs(values) < PLAUSIBLE_VOLTS).all())
