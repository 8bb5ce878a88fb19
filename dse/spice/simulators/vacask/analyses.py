"""Transients and small-signal analyses, with the kit's whole transistor model."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Bench, Start, Stimulus, source_values
from dse.spice.simulators.interface import (
    CAREFUL_POINTS,
    KICK,
    KICK_S,
    RISE_S,
    SPAN_POINTS,
    Capacitances,
    Problem,
    Response,
    Waves,
    moves_of,
    plausible,
)
from dse.spice.simulators.process import Raw, Stopped, read_raw, scratch_folder
from dse.spice.simulators.vacask.control import deck_text, guessed_lines, nodeset, source_lines
from dse.spice.simulators.vacask.deck import assignments, vectors, whole_circuit
from dse.spice.simulators.vacask.run import run_deck

_OPTIONS = (
    'options nr_conviter=1 tran_method="trap" reltol=2e-4 abstol=1e-11 tran_lteratio=3.5 tran_redofactor=2.5'
)
_LOOSE = "options reltol=1e-3 abstol=1e-8 vntol=1e-3 tran_lteratio=20 nr_residualcheck=0"
_CAREFUL = "options reltol=1e-3 abstol=1e-9 vntol=1e-4 tran_itl=30"


def follow_step(
    problem: Problem,
    start: Start,
    to: Stimulus,
    kicked: Sequence[str],
    ends_s: Floats,
    take: Callable[[Floats], bool],
    stop: Flag,
) -> None:
    bench = problem.bench
    control = [
        *guessed_lines(problem.bench, problem.kit, start),
        *_set_up(bench),
        *_stepped(bench, start.stimulus, to),
    ]
    resting = source_values(bench, Stimulus(), start.die)
    for name in kicked:
        amperes = resting[name]
        shape = {
            "val0": amperes,
            "val1": amperes * (1 + KICK),
            "rise": RISE_S,
            "fall": RISE_S,
            "width": KICK_S,
        }
        control.append(f'alter instance("d{bench.numbers[name]}") type="pulse" {assignments(shape)}')
    for span, (begin, end) in enumerate(pairwise([0.0, *ends_s])):
        length = end - begin
        control.append(_transient(f"t{span}", length, length / 300, length / SPAN_POINTS))
        if not span:  # each span's time starts at 0 again
            control += _held(bench, {**{name: resting[name] for name in kicked}, **to.currents})
    with scratch_folder() as folder, suppress(Stopped):
        follower = _Follower(bench, folder, np.diff(ends_s, prepend=0.0), take, stop)
        deck = deck_text(whole_circuit(problem), control)
        run_deck(deck, folder, problem.patience_seconds, follower, follower.read)
        follower.read(ended=True)


def step_series(
    problem: Problem, start: Start, stimuli: Sequence[Stimulus], length_s: float, stop: Flag
) -> list[Floats] | None:
    bench = problem.bench
    control = [*guessed_lines(problem.bench, problem.kit, start), *_set_up(bench)]
    for step, (before, after) in enumerate(pairwise([start.stimulus, *stimuli])):
        control += [*_stepped(bench, before, after), _transient(f"t{step}", length_s, RISE_S / 4, length_s)]
    first, *raws = _simulate(problem, control, ["r0", *(f"t{step}" for step in range(len(stimuli)))], stop)
    found = [points for raw in raws if (points := _points(bench, raw, length_s)) is not None]
    return found if first is not None and len(found) == len(raws) else None


def follow_waves(problem: Problem, start: Start, waves: Waves, length_s: float, stop: Flag) -> Floats | None:
    bench = problem.bench
    control = [*guessed_lines(bench, problem.kit, start), *_set_up(bench)]
    for name, wave in waves.items():
        corners = ",".join(f"{value:.12e}" for corner in wave for value in corner)
        control.append(f'alter instance("d{bench.numbers[name]}") type="pwl" wave=[{corners}]')
    patient = replace(problem, patience_seconds=problem.patience_seconds * moves_of(waves))
    for options, least in (_LOOSE, SPAN_POINTS), (_CAREFUL, CAREFUL_POINTS):
        transient = _transient("t0", length_s, RISE_S / 4, length_s / least)
        first, raw = _simulate(patient, [*control, options, transient], ["r0", "t0"], stop)
        if first is not None and (points := _points(bench, raw, length_s)) is not None:
            return points
    return None


def responses(
    problem: Problem,
    starts: Sequence[Start],
    variants: Sequence[Capacitances],
    driven: Sequence[str],
    hertz: Floats,
    stop: Flag,
) -> list[Response] | None:
    bench, names = problem.bench, list[str]()
    control = [*guessed_lines(bench, problem.kit, starts[0]), *_set(bench, "mag", dict.fromkeys(driven, 1))]
    for farads in variants:
        control += _set(bench, "c", farads)
        for start in starts:
            names.append(f"a{len(names)}")
            control += _linearized(bench, start, f"{names[-1]} ac", hertz)
    probes, found = vectors(bench)[: len(bench.probes)], []
    for raw in _simulate(problem, control, names, stop):
        if raw is None or len(raw.values) != len(hertz) or not np.isfinite(raw.values).all():
            return None
        nodes = [name for name in raw.columns if name[0] == "n"]
        found.append(Response(hertz, raw.of(probes), raw.of(nodes)))
    return found


def noise_densities(
    problem: Problem, starts: Sequence[Start], hertz: Floats, prefix: str, stop: Flag
) -> Floats | None:
    bench, names = problem.bench, list[str]()
    control = guessed_lines(bench, problem.kit, starts[0])
    source = next(f"d{bench.numbers[name]}" for name in bench.sources)  # required, for a gain not used here
    for start in starts:
        for vector in vectors(bench)[: len(bench.probes)]:
            names.append(f"a{len(names)}")
            control += _linearized(bench, start, f'{names[-1]} noise out="{vector}" in="{source}"', hertz)
    chosen = [f"n(d{number})" for name, number in bench.numbers.items() if name.startswith(prefix)]
    found = []
    for raw in _simulate(problem, control, names, stop):
        if raw is None or len(raw.values) != len(hertz) or not np.isfinite(raw.values).all():
            return None
        part = raw.of([name for name in chosen if name in raw.columns]).sum(axis=1)
        found.append([part.real, raw.values[:, raw.columns["onoise"]].real])
    return np.reshape(found, (len(starts), len(bench.probes), 2, -1))


@dataclass
class _Follower:
    """Reads each span as it ends. As a flag, it stops the simulator when there is no more to learn."""

    bench: Bench
    folder: Path
    lengths_s: Floats
    take: Callable[[Floats], bool]
    stop: Flag
    span: int = 0
    done: bool = False

    def is_set(self) -> bool:
        return self.done or self.stop.is_set()

    def read(self, ended: bool = False) -> None:
        while not self.done and (ended or (self.folder / f"t{self.span + 1}.raw").exists()):
            raw = read_raw(self.folder / f"t{self.span}.raw")
            points = _points(self.bench, raw, self.lengths_s[self.span])
            started = self.span or read_raw(self.folder / "r0.raw") is not None
            self.span += 1
            self.done = points is None or not started or self.take(points) or self.span == len(self.lengths_s)


def _simulate(problem: Problem, control: Sequence[str], names: Sequence[str], stop: Flag) -> list[Raw | None]:
    """The raw file of each analysis in `names`, or None for one that left none."""
    with scratch_folder() as folder:
        run_deck(deck_text(whole_circuit(problem), control), folder, problem.patience_seconds, stop)
        return [read_raw(folder / f"{name}.raw") for name in names]


def _set(bench: Bench, parameter: str, values: Mapping[str, float]) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") {assignments({parameter: value})}'
        for name, value in values.items()
    ]


def _linearized(bench: Bench, start: Start, analysis: str, hertz: Floats) -> list[str]:
    values = source_values(bench, start.stimulus, start.die)
    moved = {name: value for name, value in values.items() if name in start.stimulus.currents}
    return [
        *source_lines(bench, moved),
        f"analysis {analysis} nodeset={nodeset(start.volts)} values=[{','.join(f'{f:.15e}' for f in hertz)}]",
    ]


def _points(bench: Bench, raw: Raw | None, length_s: float) -> Floats | None:
    """(point, 1 + result), if the transient reached its end."""
    if raw is None or not plausible(raw.values) or raw.values[-1, 0] < length_s * (1 - 1e-6):
        return None
    return raw.of(["time", *vectors(bench)])[1:]  # the first point only repeats the initial conditions


def _set_up(bench: Bench) -> list[str]:
    return [_OPTIONS, *(f"save v('{vector}')" for vector in vectors(bench))]


def _stepped(bench: Bench, before: Stimulus, after: Stimulus) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") type="pulse" width=1k '
        + assignments({"val0": before.currents[name], "val1": amperes, "rise": RISE_S})
        for name, amperes in after.currents.items()
        if name in bench.sources
    ]


def _held(bench: Bench, currents: dict[str, float]) -> list[str]:
    return [
        f'alter instance("d{bench.numbers[name]}") type="dc" {assignments({"dc": amperes})}'
        for name, amperes in currents.items()
        if name in bench.sources
    ]


def _transient(name: str, length_s: float, first_s: float, longest_s: float) -> str:
    times = assignments({"stop": length_s, "step": first_s, "maxstep": longest_s})
    return f'analysis {name} tran {times} icmode="uic" ic="last" store="last"'
