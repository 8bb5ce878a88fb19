"""Rank the process parameters by the variance of the cell's output that they explain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.fit.curve import Curves
from dse.cell.model import monomial_exponents, monomials, to_code
from dse.errors import DseError

DEGREE = 3
WANTED_SHARE = 0.98
LEAST_GAIN = 0.005
MOST_DOMINANT = 4  # each one multiplies the verifier's boxes, and lowers a box's coverage
CHIPS_PER_TERM = 3


@dataclass(frozen=True, eq=False)
class Ranking:
    dominant: list[int]
    shares: Floats  # (parameter,)


def rank(stages: Sequence[Curves], z: Floats, count: int | None, most: int = MOST_DOMINANT) -> Ranking:
    """Add the parameter that most improves a cubic, until there are `count` or the cubic is good enough.

    A dominant parameter's share is what it added to the cubic. Another's is its linear effect on the rest.
    """
    groups = _deviations(stages, len(z))
    total = left = _squares([deviation for _, deviation in groups])
    if total < 1e-20 * len(z):
        raise DseError("The output currents do not vary between the process samples.")
    dominant: list[int] = []
    shares = np.zeros(z.shape[1])
    while len(dominant) < min(count or most, z.shape[1]):
        others = [index for index in range(z.shape[1]) if index not in dominant]
        errors = [_squares(_errors(groups, _cubic(z, [*dominant, index]))) for index in others]
        gain = (left - min(errors)) / total
        if count is None and len(dominant) >= 2 and (left < (1 - WANTED_SHARE) * total or gain < LEAST_GAIN):
            break
        dominant.append(others[int(np.argmin(errors))])
        shares[dominant[-1]], left = gain, min(errors)
    others = [index for index in range(z.shape[1]) if index not in dominant]
    terms = np.hstack([z[:, others], _cubic(z, dominant)])
    for chips, deviation in groups:
        slopes = np.linalg.lstsq(terms[chips], deviation)[0][: len(others)]
        shares[others] += (slopes**2).sum(axis=1) * len(chips) / total
    if shares.sum() > 1:  # chance correlations in a finite sample
        shares[others] *= max(0.0, 1 - shares[dominant].sum()) / max(shares[others].sum(), 1e-300)
    return Ranking(dominant, shares)


def chips_needed(parameters: int) -> int:
    return CHIPS_PER_TERM * len(monomial_exponents(parameters, DEGREE))


def _cubic(z: Floats, columns: list[int]) -> Floats:
    return monomials(monomial_exponents(len(columns), DEGREE), z[:, columns])


def _squares(arrays: list[Floats]) -> float:
    return float(sum((array**2).sum() for array in arrays))


def _errors(groups: list[tuple[Ints, Floats]], terms: Floats) -> list[Floats]:
    return [values - terms[chips] @ np.linalg.lstsq(terms[chips], values)[0] for chips, values in groups]


def _deviations(stages: Sequence[Curves], chips: int) -> list[tuple[Ints, Floats]]:
    """Each chip's mean deviation in groups of like codes and currents: (chips, values (chip, group)).

    Groups, rather than single points, so that chips need not share their currents. Groups that the same
    chips have are stacked, to be regressed together.
    """
    stacked: dict[bytes, list[Floats]] = {}
    for curves in stages:
        deviation = curves.fit(np.ones((chips, 1)))[1] * curves.importance
        quarter = to_code(curves.points.register, curves.bits) >> (curves.bits - 3)
        band = np.digitize(curves.currents_na / curves.nodes_na[-1], [-0.3, -0.08, 0.0, 1e-9, 0.08, 0.3])
        group = quarter * 8 + band
        for key in np.unique(group):
            owners = curves.points.chip[group == key]
            counts = np.bincount(owners, minlength=chips)
            present = np.flatnonzero(counts)
            means = np.bincount(owners, deviation[group == key], chips)[present] / counts[present]
            weight = np.sqrt(len(owners) / len(group) * chips / len(present))
            stacked.setdefault(present.tobytes(), []).append((means - means.mean()) * weight)
    return [(np.frombuffer(key, np.int64), np.stack(columns, axis=1)) for key, columns in stacked.items()]
