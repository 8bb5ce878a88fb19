"""VACASK, which runs as a child process: it is under the AGPL-3.0, and none of its code is linked."""

from dse.spice.simulators.vacask.analyses import (
    follow_step,
    follow_waves,
    noise_densities,
    responses,
    step_series,
)
from dse.spice.simulators.vacask.batch import solve_batch
from dse.spice.simulators.vacask.newton import OPTIONS
from dse.spice.simulators.vacask.run import version

__all__ = [
    "OPTIONS",
    "follow_step",
    "follow_waves",
    "noise_densities",
    "responses",
    "solve_batch",
    "step_series",
    "version",
]
