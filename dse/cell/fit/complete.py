"""Refuse samples that cannot give a model, and fill in what follows from the cell's function."""

from dataclasses import replace

import numpy as np

from dse.cell.fit.samples import Points, Samples
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, StageName, to_code
from dse.errors import DseError

LEAST_CHIPS = 40
AMPERES_BELOW = 1e-3


def completed(samples: Samples) -> tuple[Samples, list[str]]:
    """The samples with every register and with zero input, and what had to be assumed for that."""
    if "hidden" not in samples.stages:
        raise DseError("There are no samples of the hidden stage, which all layers but the first use.")
    stages, assumptions = {}, []
    for name, points in samples.stages.items():
        bits = BIAS_BITS if name == "bias" else WEIGHT_BITS
        _check(name, points, bits)
        if not (points.register == 1 << (bits - 1)).any():  # −0, which no design uses
            zero = points.take(points.register == 0)
            points = points.joined(replace(zero, register=zero.register + (1 << (bits - 1))))
        if name != "bias" and points.i_in_na.min() > 0:
            assumptions.append(
                f"The {name} stage has no samples below {points.i_in_na.min():g} nA: "
                "its output is assumed to fall linearly to zero there, with no leak."
            )
            chip, register = np.divmod(np.unique(points.chip * 256 + points.register), 256)
            points = points.joined(Points(chip, register, np.zeros(len(chip)), np.zeros(len(chip))))
        elif name != "bias" and not (points.i_in_na == 0).any():
            assumptions.append(
                f"The {name} stage has no samples at 0 nA, where many cells of a network sit: its output "
                "there is inferred from the currents around it, and the residual may miss it."
            )
        stages[name] = points
    return replace(samples, stages=stages), assumptions


def _check(stage: StageName, points: Points, bits: int) -> None:
    chips = len(np.unique(points.chip))
    if chips < LEAST_CHIPS:
        raise DseError(
            f"Too few samples for the fit: the {stage} stage has {chips} distinct process samples. "
            f"It needs at least {LEAST_CHIPS}, and 100 or more give a dependable residual."
        )
    codes, most = to_code(points.register, bits), (1 << (bits - 1)) - 1
    missing = np.setdiff1d(np.arange(-most, most + 1), codes)
    if len(missing):
        shown = ", ".join(map(str, missing[:12])) + (f" and {len(missing) - 12} more" * (len(missing) > 12))
        raise DseError(f"Missing codes in the {stage} stage: {shown}. All from -{most} to {most} are needed.")
    if not points.i_out_na.any():
        raise DseError(f"Every output current of the {stage} stage is zero: the cell does not conduct.")
    for column, values in (("i_in_na", points.i_in_na), ("i_out_na", points.i_out_na)):
        if 0 < np.abs(values).max() < AMPERES_BELOW:
            raise DseError(
                f"The largest {column} is {np.abs(values).max():.3g}: these currents are evidently "
                "in amperes. Multiply them by 1e9, to get nA."
            )
    if np.sum(codes * np.maximum(points.i_in_na, 0) * points.i_out_na) < 0:
        raise DseError(
            f"The {stage} stage's output falls as its code rises. i_out_na must be the current delivered "
            "into the next summing node; is its sign reversed?"
        )
