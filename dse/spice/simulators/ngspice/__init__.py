"""ngspice, which runs as a child process. It reads decks of plain numbers, and never a file of a user's."""

from dse.spice.simulators.ngspice.analyses import (
    follow_step,
    follow_waves,
    noise_densities,
    responses,
    step_series,
)
from dse.spice.simulators.ngspice.batch import OPTIONS, solve_batch
from dse.spice.simulators.ngspice.run import version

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
