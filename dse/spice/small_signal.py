"""A circuit linearized at an operating point: its poles, the capacitance at its probes, and its noise."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.cluster import Flag
from dse.spice.bench import Start
from dse.spice.simulators import simulator_of
from dse.spice.simulators.interface import Capacitances, Problem

POLE_FREQUENCIES_HZ = np.r_[1e-6, np.geomspace(1e3, 3e8, 28)]
WIDER_FREQUENCIES_HZ = np.r_[1e-6, np.geomspace(1.0, 3e8, 43)]
DOUBTFUL_BELOW_HZ = 3e4
CAPACITANCE_AT_HZ = 2e5
NOISE_FROM_HZ = 1.0
NOISE_POINTS_A_DECADE = 4


def least_damped(
    problem: Problem, starts: Sequence[Start], variants: Sequence[Capacitances], source: str, stop: Flag
) -> list[Any] | None:
    """(variant, start, 2): the damping ratio and the hertz of the least damped pole that `source` excites.

    The starts are of one die.
    """
    simulator, found = simulator_of(problem.kit), []
    if (
        responses := simulator.responses(problem, starts, variants, [source], POLE_FREQUENCIES_HZ, stop)
    ) is None:
        return None
    for response, (variant, start) in zip(responses, product(variants, starts), strict=True):
        rates = poles(response.hertz, response.volts)
        doubtful = (rates.real > 0) | ((rates.imag != 0) & (np.abs(rates) < 2 * np.pi * DOUBTFUL_BELOW_HZ))
        if doubtful.any():
            # Nodes that are slower than all frequencies can feign such poles. A true one stays.
            wider = simulator.responses(problem, [start], [variant], [source], WIDER_FREQUENCIES_HZ, stop)
            if wider is None:
                return None
            again = poles(wider[0].hertz, wider[0].volts)
            rates = np.r_[rates[~doubtful], again[np.abs(again) > 2 * np.pi * POLE_FREQUENCIES_HZ[1]]]
        rates = rates if len(rates) else np.array([-2 * np.pi * POLE_FREQUENCIES_HZ[1]])  # all are slower
        least = rates[np.argmax(rates.real / np.abs(rates))]
        found.append([-least.real / abs(least), abs(least) / (2 * np.pi)])
    return list(np.reshape(found, (len(variants), len(starts), 2)).tolist())


def poles(frequencies_hz: Floats, responses: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The poles, in rad/s, of responses (frequency, node) to one source. The first frequency stands for DC.

    From (G + sC) x(s) = b follows K x(s) = (x(0) − x(s)) / s with K = G⁻¹C, whose eigenvalues are −1 / pole.
    So K is known on the space that the responses span. Rounding makes up poles at the edge of that space.
    So one is kept if its residual is small, a smaller space has it too, and it lies among the frequencies.
    """
    states = responses[1:]
    images = (responses[0].real - states) / (2j * np.pi * frequencies_hz[1:, None])
    scale = np.maximum(np.abs(states).max(axis=0), 1e-6 * np.abs(states).max())
    scale = scale * np.linalg.norm(states / scale, axis=1, keepdims=True)
    states, images = (np.vstack([(part / scale).real, (part / scale).imag]).T for part in (states, images))
    space, sizes, mixing = np.linalg.svd(states, full_matrices=False)

    def found(least: float) -> NDArray[np.complex128]:
        kept = sizes > least * sizes[0]
        basis, mapped = space[:, kept], images @ mixing[kept].T / sizes[kept]
        values, vectors = np.linalg.eig(basis.T @ mapped)
        exact = np.linalg.norm(mapped @ vectors - basis @ vectors * values, axis=0) < 0.02 * np.abs(values)
        return np.asarray(-1 / values[exact].astype(complex))

    rates, again = found(1e-8), found(3e-7)
    confirmed = (np.abs(rates[:, None] - again) < 0.03 * np.abs(again)).any(axis=1)
    hertz = np.abs(rates) / (2 * np.pi)
    return np.asarray(rates[confirmed & (frequencies_hz[1] < hertz) & (hertz < frequencies_hz[-1] / 2)])


def capacitances_f(problem: Problem, start: Start, stop: Flag) -> list[float] | None:
    """(probe,): the capacitance that each probe drives."""
    simulator, hertz = simulator_of(problem.kit), np.array([CAPACITANCE_AT_HZ])
    if (found := simulator.responses(problem, [start], [{}], problem.bench.probes, hertz, stop)) is None:
        return None
    return list((-found[0].amperes[0].imag / (2 * np.pi * CAPACITANCE_AT_HZ)).tolist())


def noise_variances(
    problem: Problem, starts: Sequence[Start], bandwidths_hz: Sequence[float], prefix: str, stop: Flag
) -> list[Any] | None:
    """(start, probe, 2, bandwidth), in A²: the noise of each probe's current, from `NOISE_FROM_HZ` up.

    First what the devices add whose names begin with `prefix`, then what the others add.
    """
    points = round(np.log10(max(bandwidths_hz) / NOISE_FROM_HZ) * NOISE_POINTS_A_DECADE) + 1
    grid = np.r_[np.geomspace(NOISE_FROM_HZ, max(bandwidths_hz), points), bandwidths_hz]
    grid = np.unique([float(f"{hertz:.6g}") for hertz in grid])
    if (densities := simulator_of(problem.kit).noise_densities(problem, starts, grid, prefix, stop)) is None:
        return None
    densities[:, :, 1] -= densities[:, :, 0]
    found = [np.interp(bandwidths_hz, grid, _integral(grid, row)) for row in densities.reshape(-1, len(grid))]
    return list(np.reshape(found, (*densities.shape[:3], -1)).tolist())


def _integral(hertz: Floats, density: Floats) -> Floats:
    """From the first frequency to each. Exact for power laws, such as flicker and white noise."""
    area = np.maximum(density, 1e-60) * hertz
    growth = np.diff(np.log(area))
    mean = area[:-1] * np.divide(np.expm1(growth), growth, out=np.ones_like(growth), where=growth != 0)
    return np.r_[0.0, np.cumsum(mean * np.diff(np.log(hertz)))]
