"""Analyses with the kit's whole transistor model, charges and noise included: in parallel, and cached."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dse import __version__
from dse.arrays import Floats
from dse.cache import load, store
from dse.cluster import Flag, run_batches
from dse.progress import Progress
from dse.resources import cache_dir
from dse.spice.bench import Die, Start, Stimulus, inner_nodes
from dse.spice.simulators import identity
from dse.spice.simulators.interface import Problem
from dse.spice.solve import solve

REVISION = 2  # of what the analyses compute; it is part of a cached result's name


@dataclass(frozen=True, eq=False)
class Analysis:
    """`function(problem, *arguments, stop)` gives JSON values, or None if the simulator failed."""

    function: Callable[..., Any]
    problem: Problem
    arguments: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class OperatingPoint(Start):
    currents_a: Floats  # (probe,)


def starts_of(
    problem: Problem,
    stimuli: Sequence[Stimulus],
    dies: Sequence[Die],
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[list[OperatingPoint | None]]:
    """For each die, the operating point at every point of the stimuli; None where there is none."""
    bench = replace(problem.bench, nodes=inner_nodes(problem.bench))
    results = solve(bench, problem.kit, stimuli, dies, workers=workers, scheduler=scheduler).currents_a
    points = [stimulus.at(point) for stimulus in stimuli for point in range(stimulus.points)]
    probes = len(bench.probes)
    return [
        [
            OperatingPoint(at, die, row[probes:], row[:probes]) if np.isfinite(row).all() else None
            for at, row in zip(points, rows, strict=True)
        ]
        for die, rows in zip(dies, np.concatenate(results, axis=1), strict=True)
    ]


def run_analyses(
    analyses: Sequence[Analysis],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Any]:
    """Their results, in order. Each is kept as it ends, so that an interrupted run resumes."""
    folder = Path(os.environ.get("DSE_SIMULATIONS") or cache_dir()) / "analyses"
    digest = cache(lambda problem: _digest(problem.bench, identity(problem)))
    paths = [
        folder / f"{_digest(digest(each.problem), each.function.__name__, each.arguments)}.result"
        for each in analyses
    ]
    results: dict[int, Any] = {}
    for index, path in enumerate(paths):
        if (content := load(path)) is not None:
            results[index] = json.loads(content)

    def keep(index: int, result: Any) -> None:
        results[index] = result
        if result is not None:
            store(paths[index], json.dumps(result).encode())
        if progress:
            progress(len(results), len(analyses))

    if progress:
        progress(len(results), len(analyses))
    left = [[index] for index in range(len(analyses)) if index not in results]
    run_batches(_run, None, analyses, left, keep, workers, scheduler)
    return [results[index] for index in range(len(analyses))]


def _run(_: None, analyses: Sequence[Analysis], report: Callable[[int, Any], None], stop: Flag) -> None:
    for place, analysis in enumerate(analyses):
        report(place, analysis.function(analysis.problem, *analysis.arguments, stop))


def _digest(*values: Any) -> str:
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return hashlib.sha256(repr([__version__, REVISION, values]).encode()).hexdigest()
