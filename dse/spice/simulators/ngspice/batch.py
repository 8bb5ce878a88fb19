"""Operating points. A die's are one DC sweep. What fails is tried again, in ever slower ways."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Bench, Die, source_values
from dse.spice.psp import compiled_static_model
from dse.spice.simulators.interface import MOST_POWERED_UP, PROBES, Outcome, Problem, Sample, plausible
from dse.spice.simulators.ngspice.copies import MOST_DEVICES, SMALL, in_copy, shared, side_by_side
from dse.spice.simulators.ngspice.deck import Circuit
from dse.spice.static_model import ALARM, ATTEMPTS, Attempt

OPTIONS = ".options reltol=1e-4 abstol=1e-13 vntol=1e-6 gmin=1e-15 rshunt=1e12 srcsteps=0"
_POWER_UP = ".options reltol=1e-3 abstol=1e-12 method=gear maxord=1 trtol=100 itl4=30"
_POWERED_UP_S = 0.1

Sources = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class _Job:
    """A die, and the points of its samples by their places."""

    die: Die
    samples: dict[int, list[dict[str, float]]]

    @property
    def points(self) -> list[dict[str, float]]:
        return [point for own in self.samples.values() for point in own]


def solve_batch(
    problem: Problem, samples: Sequence[Sample], report: Callable[[int, Outcome], None], stop: Flag
) -> None:
    """Each die starts from the voltages of one before."""
    bench, guess, failed = problem.bench, None, 0
    for jobs in _alike(bench, samples):
        together = _together(problem, jobs, guess, stop) if len(jobs) > 1 else [[]]
        for job, rows in zip(jobs, together, strict=True):
            points, circuit = job.points, Circuit(problem, job.die)
            for number, (place, own) in enumerate(job.samples.items()):
                retried = False
                # A circuit that has no solution would go through every slow way for every sample.
                while len(rows) < len(own) and (guess is not None or failed < PROBES):
                    ways = _ways(
                        circuit, points[len(rows) :], rows[-1][bench.results :] if rows else guess, stop
                    )
                    way, found = next(((way, found) for way, found in enumerate(ways) if found), (1, []))
                    rows, retried = rows + found, retried or way > 0
                    if not found:
                        break
                if len(rows) < len(own):
                    failed += 1
                    report(place, Outcome(None, retried=True))
                else:
                    guess = rows[0][bench.results :] if guess is None or not number else guess
                    report(place, Outcome(np.array(rows[: len(own)])[:, : bench.results], retried))
                points, rows = points[len(own) :], rows[len(own) :]


def _alike(bench: Bench, samples: Sequence[Sample]) -> Iterator[list[_Job]]:
    """Dies that can be solved side by side. The first goes alone, to find where the others start."""
    jobs = [
        _Job(
            die,
            {place: [source_values(bench, s.at(at), die) for at in range(s.points)] for place, (s, _) in own},
        )
        for die, own in groupby(enumerate(samples), key=lambda each: each[1][1])
    ]
    most = MOST_DEVICES // len(bench.devices) if len(bench.devices) <= SMALL else 1
    for _, group in groupby(jobs, key=lambda job: (shared(job.die, bench), len(job.points))):
        first, *others = group
        yield [first]
        yield from (others[at : at + most] for at in range(0, len(others), most))


def _together(problem: Problem, jobs: Sequence[_Job], guess: Floats | None, stop: Flag) -> list[list[Floats]]:
    """The rows of each job, as far as the quickest way finds them for all."""
    if guess is None:
        return [[] for _ in jobs]
    points = [
        {in_copy(name, copy): value for copy, own in enumerate(point) for name, value in own.items()}
        for point in zip(*(job.points for job in jobs), strict=True)
    ]
    circuit = side_by_side(problem, [job.die for job in jobs])
    ends = [len(circuit.bench.probes), circuit.bench.results]
    rows = [
        np.hstack([part.reshape(len(jobs), -1) for part in np.split(row, ends)])
        for row in next(_ways(circuit, points, np.tile(guess, len(jobs)), stop))
    ]
    return [[row[copy] for row in rows] for copy in range(len(jobs))]


def _ways(
    circuit: Circuit, points: Sequence[Sources], guess: Floats | None, stop: Flag
) -> Iterator[list[Floats]]:
    """What each way finds of the first points."""
    problem, bench = circuit.problem, circuit.bench
    is_static = problem.kit.psp_source is not None and compiled_static_model(problem.psp_source) is not None
    if is_static:
        for attempt in ATTEMPTS:
            limited = replace(circuit, limits=attempt.limits(bench, circuit.die))
            start = guess if attempt.warm and guess is not None else attempt.cold(bench)
            yield _swept(limited, points, start, _newton(attempt), stop)
    else:
        # ngspice limits the steps of the models that it has built in, and steps gmin where that fails.
        yield _swept(circuit, points, guess, ".options itl1=100 itl2=100", stop)
    if is_static and len(bench.devices) > MOST_POWERED_UP:
        return
    if (powered := _powered_up(circuit, points[0], stop)) is not None:
        yield _swept(circuit, points[:1] if is_static else points, powered, _newton(ATTEMPTS[0]), stop)


def _newton(attempt: Attempt) -> str:
    return f".options gminsteps=0 itl1={attempt.iterations} itl2={attempt.iterations}"


def _swept(
    circuit: Circuit, points: Sequence[Sources], guess: Floats | None, options: str, stop: Flag
) -> list[Floats]:
    """A row (result + node,) for each of the first points, as far as they converged."""
    moving = {name: None for name, value in points[0].items() if any(p[name] != value for p in points)}
    lines = circuit.sources({name: value for name, value in points[0].items() if name not in moving})
    for name in moving:
        # Flat around each whole number, so that no tangent leads Newton's method astray.
        table = ",".join(
            f"{at + side},{p[name]:.12e}" for at, p in enumerate(points) for side in (-0.25, 0.25)
        )
        kind = circuit.bench.sources[name].kind
        lines.append(f"b{circuit.name(name)} {circuit.ends(name)} {kind}=pwl(v(point),{table})")
    lines += [] if guess is None else circuit.started(".nodeset", guess)
    lines += ["vpoint point 0 0", OPTIONS, options, f".dc vpoint 0 {len(points) - 1} 1"]
    (raw,) = circuit.run(lines, stop, points=len(points))
    if raw is None:
        return []
    rows = raw.of([*circuit.result_vectors, *circuit.node_vectors])
    errors = raw.of(["v(point)", *[f"v({ALARM})"] * bool(circuit.limits)])
    errors[:, 0] -= np.arange(len(rows))
    good = [plausible(row) and np.abs(error).max() < 1e-6 for row, error in zip(rows, errors, strict=True)]
    return list(rows[: [*good, False].index(False)])


def _powered_up(circuit: Circuit, values: Sources, stop: Flag) -> Floats | None:
    """(node,): the supplies rise in 10 µs and the currents in 100 µs; then all settles."""
    kinds = {name: source.kind for name, source in circuit.bench.sources.items()}
    ramps = {
        name: f"pwl(0 0 {'10u' if kinds[name] == 'v' else '100u'} {v:.12e})" for name, v in values.items()
    }
    analysis = f".tran 100u {_POWERED_UP_S} {_POWERED_UP_S / 2} {_POWERED_UP_S / 10} uic"
    (raw,) = circuit.run([*circuit.sources(ramps), OPTIONS, _POWER_UP, analysis], stop)
    return None if raw is None or not plausible(volts := raw.of(circuit.node_vectors)[-1]) else volts
