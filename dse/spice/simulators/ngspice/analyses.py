"""Transients and small-signal analyses. Each starts from node voltages that are already known."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Start, Stimulus, source_values
from dse.spice.netlist import Transistor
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
from dse.spice.simulators.ngspice.batch import OPTIONS
from dse.spice.simulators.ngspice.deck import Circuit

# The defaults are for picofarads. With a smaller abstol, rounding stalls it where a current is zero.
_TRANSIENT = ".options method=trap reltol=2e-4 abstol=1e-10 chgtol=1e-18 trtol=0.3 itl4=30"
_LOOSE = ".options method=trap reltol=1e-3 abstol=1e-10 vntol=1e-4 chgtol=1e-17 trtol=1 itl4=30"
_CAREFUL = f"{_TRANSIENT} xmu=0.45 itl4=100"  # damps the ringing of nodes that only leak
_GUESSED = ".options gminsteps=0"  # an operating point is the one that was given, or none
_AC_POINTS_A_DECADE, _NOISE_POINTS_A_DECADE = 5, 8


def follow_step(
    problem: Problem,
    start: Start,
    to: Stimulus,
    kicked: Sequence[str],
    ends_s: Floats,
    take: Callable[[Floats], bool],
    stop: Flag,
) -> None:
    circuit, volts = Circuit(problem, start.die), start.volts
    before, after = (source_values(problem.bench, each, start.die) for each in (start.stimulus, to))
    sources = _stepped(before, after)
    for name in kicked:
        rest, kick = f"{after[name]:.12e}", f"{after[name] * (1 + KICK):.12e}"
        sources[name] = f"pwl(0 {rest} {RISE_S} {kick} {RISE_S + KICK_S} {kick} {2 * RISE_S + KICK_S} {rest})"
    for length_s in np.diff(ends_s, prepend=0.0).tolist():
        span = _span(circuit, sources, volts, length_s, length_s / SPAN_POINTS, stop)
        if span is None or take(span[0]):
            return
        sources, volts = dict(after), span[1]


def step_series(
    problem: Problem, start: Start, stimuli: Sequence[Stimulus], length_s: float, stop: Flag
) -> list[Floats] | None:
    circuit, volts, found = Circuit(problem, start.die), start.volts, []
    for before, after in pairwise(
        source_values(problem.bench, s, start.die) for s in (start.stimulus, *stimuli)
    ):
        if (span := _span(circuit, _stepped(before, after), volts, length_s, length_s / 4, stop)) is None:
            return None
        found.append(span[0])
        volts = span[1]
    return found


def follow_waves(problem: Problem, start: Start, waves: Waves, length_s: float, stop: Flag) -> Floats | None:
    sources: dict[str, float | str] = dict(source_values(problem.bench, start.stimulus, start.die))
    for name, wave in waves.items():
        sources[name] = f"pwl({' '.join(f'{value:.12e}' for corner in wave for value in corner)})"
    circuit = Circuit(problem, start.die)
    for options, points in (_LOOSE, SPAN_POINTS), (_CAREFUL, CAREFUL_POINTS):
        if span := _span(
            circuit, sources, start.volts, length_s, length_s / points, stop, options, moves_of(waves)
        ):
            return span[0]
    return None


def responses(
    problem: Problem,
    starts: Sequence[Start],
    variants: Sequence[Capacitances],
    driven: Sequence[str],
    hertz: Floats,
    stop: Flag,
) -> list[Response] | None:
    circuit, probes = Circuit(problem, starts[0].die), len(problem.bench.probes)
    sweeps = [f"lin 1 {hertz[0]} {hertz[0]}"]
    sweeps += [f"dec {_AC_POINTS_A_DECADE} {hertz[1]} {hertz[-1]}"] if len(hertz) > 1 else []
    control, files = [], list[str]()
    for farads in variants:
        control += [f"alter {circuit.name(name)} {value:.12e}" for name, value in farads.items()]
        for sweep in sweeps:
            files.append(f"a{len(files)}.raw")
            control += _written(f"ac {sweep}", "ac", files[-1])
    found = {}
    for place, start in enumerate(starts):
        raws = circuit.run(_linearized(circuit, start, driven, control), stop, files, len(files))
        wanted = ["frequency", *circuit.result_vectors[:probes], *circuit.node_vectors]
        tables = [raw.of(wanted) for raw in raws if raw is not None and "frequency" in raw.columns]
        if len(tables) < len(files) or not all(np.isfinite(table).all() for table in tables):
            return None
        for variant in range(len(variants)):
            table = np.concatenate(tables[variant * len(sweeps) :][: len(sweeps)])
            if table[-1, 0].real < hertz[-1] / 10 ** (1 / _AC_POINTS_A_DECADE):
                return None
            found[variant, place] = Response(table[:, 0].real, *np.split(table[:, 1:], [probes], axis=1))
    return [found[key] for key in sorted(found)]


def noise_densities(
    problem: Problem, starts: Sequence[Start], hertz: Floats, prefix: str, stop: Flag
) -> Floats | None:
    circuit, bench = Circuit(problem, starts[0].die), problem.bench
    source = next(iter(bench.sources))  # required, for a gain not used here
    sweep = f"{circuit.name(source)} dec {_NOISE_POINTS_A_DECADE} {hertz[0]} {hertz[-1] * 1.5} 1"
    # It only takes the noise of a voltage.
    meters = [f"h{at} meter{at} 0 {circuit.name(probe)} 1" for at, probe in enumerate(bench.probes)]
    control, files = ["set sqrnoise"], [f"a{at}.raw" for at in range(len(meters))]
    for at, file in enumerate(files):
        control += _written(f"noise v(meter{at}) {sweep}", "noise", file)
    noisy = (d for d in bench.devices if isinstance(d, Transistor) or d.kind == "r")
    chosen = {circuit.name(device.name) for device in noisy if device.name.startswith(prefix)}
    found = []
    for start in starts:
        for raw in circuit.run([*meters, *_linearized(circuit, start, [source], control)], stop, files):
            if raw is None or "onoise_spectrum" not in raw.columns or not np.isfinite(raw.values).all():
                return None
            own = [name for name in raw.columns if name[:6] == "onoise" and name[7:] in chosen]
            known, total = raw.of(["frequency", "onoise_spectrum"]).real.T
            if known[-1] < hertz[-1] or (chosen and not own):
                return None
            for density in (raw.of(own).real.sum(axis=1), total):
                found.append(np.exp(np.interp(np.log(hertz), np.log(known), np.log(density + 1e-300))))
    return np.reshape(found, (len(starts), len(meters), 2, -1))


def _stepped(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float | str]:
    return {
        name: value if value == before[name] else f"pwl(0 {before[name]:.12e} {RISE_S} {value:.12e})"
        for name, value in after.items()
    }


def _span(
    circuit: Circuit,
    sources: Mapping[str, float | str],
    volts: Floats,
    length_s: float,
    longest_s: float,
    stop: Flag,
    options: str = _TRANSIENT,
    moves: int = 1,
) -> tuple[Floats, Floats] | None:
    """(point, 1 + result) and the last volts (node,), if the transient reached its end."""
    lines = [*circuit.sources(sources), *circuit.started(".ic", volts), OPTIONS, _GUESSED, options]
    (raw,) = circuit.run(
        [*lines, f".tran {RISE_S} {length_s:.12e} 0 {longest_s:.12e}"], stop, points=4 * moves
    )
    if raw is None or raw.values[-1, 0] < length_s * (1 - 1e-6):
        return None
    # The first point has the nodes held. On the way, a long channel that fills at once can throw its drain
    # far past the supply, as the models leave its transit time out.
    points, volts = raw.of(["time", *circuit.result_vectors])[1:], raw.of(circuit.node_vectors)[-1]
    return (points, volts) if plausible(points) and np.isfinite(volts).all() else None


def _linearized(circuit: Circuit, start: Start, driven: Sequence[str], control: Sequence[str]) -> list[str]:
    values = source_values(circuit.bench, start.stimulus, start.die)
    sources = circuit.sources({**values, **{name: f"dc {values[name]:.12e} ac 1" for name in driven}})
    guess = circuit.started(".nodeset", start.volts)
    return [*sources, *guess, OPTIONS, _GUESSED, ".control", "option sparse", *control, ".endc"]


def _written(analysis: str, kind: str, file: str) -> list[str]:
    """Its results are dropped once written, so that an analysis that fails cannot leave those of another."""
    return [analysis, *["setplot previous"] * (kind == "noise"), f"write {file}", "destroy all"]
