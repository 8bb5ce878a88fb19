"""The noise of a stage's output current: what its front adds, and what the cell does."""

from typing import Any

import numpy as np

from dse.cell.dynamics.bench import TYPICAL_CODE, Subject, compact
from dse.spice.analyses import Analysis
from dse.spice.netlist import NANO
from dse.spice.small_signal import noise_variances

BANDWIDTHS_HZ = (1e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7)
CURRENT_SHARES = (0.0, 0.008, 0.04, 0.2, 1.0)  # of the range's ends
FLOOR_NA = 1e-6
RATIO_BANDS = slice(1, 6)


def measure_noise(subject: Subject) -> dict[str, Any]:
    """The fields of `Noise`, at the middle fan-out."""
    low, high = subject.range_na
    ends = [high, low] if low < 0 else [high]
    currents_na = sorted({max(end * share, low) + 0.0 for end in ends for share in CURRENT_SHARES})
    if subject.stage == "hidden":
        currents_na.insert(0, -CURRENT_SHARES[1] * high)
    fan_out, magnitudes = subject.fan_outs[len(subject.fan_outs) // 2], [1, 6, subject.magnitudes - 1]
    analyses = []
    for register in (side + magnitude for side in (0, subject.magnitudes) for magnitude in magnitudes):
        problem = subject.problem(fan_out, registers=[register])
        starts = subject.typical_starts(problem, currents_na)
        analyses.append(Analysis(noise_variances, problem, (starts, BANDWIDTHS_HZ, "xfront")))
    problem = subject.problem(fan_out, registers=[TYPICAL_CODE])
    for row in subject.starts(problem, [max(high / 10, low)], subject.dies().values()):
        starts = subject.converged(row, "operating point")
        analyses.append(Analysis(noise_variances, problem, (starts, BANDWIDTHS_HZ, "xfront")))
    results = subject.converged(subject.run(analyses), "noise")
    # The cells of the bench are in parallel: the front's noise adds up in them, and their own in squares.
    typical, corners = (
        np.array(part)[:, :, 0] / [[fan_out**2], [fan_out]]
        for part in (results[: 2 * len(magnitudes)], results[2 * len(magnitudes) :])
    )
    totals = corners.sum(axis=(1, 2))[:, RATIO_BANDS]
    rms_na = np.maximum(np.sqrt(typical) / NANO, FLOOR_NA)
    return {
        "magnitudes": magnitudes,
        "currents_na": compact(currents_na),
        "bandwidths_hz": list(BANDWIDTHS_HZ),
        "rms_na": compact(rms_na.reshape(2, len(magnitudes), *rms_na.shape[1:])),
        "worst_ratio": compact(np.sqrt((totals / totals[0]).max())),
    }
