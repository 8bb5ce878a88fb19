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
MOST_TERMS = 28  # with conditions; further ones follow single corners, and widen the residual


@dataclass(frozen=True, eq=False)
class Ranking:
    dominant: list[int]  # the process parameters by their share, then the conditions
    shares: Floats  # (parameter,)


def rank(
    stages: Sequence[Curves], z: Floats, count: int | None, most: int = MOST_DOMINANT, conditions: int = 0
) -> Ranking:
    """Add the parameter that most improves a cubic, until there are `count` or the cubic is good enough.

    A dominant parameter's share is what it added to the cubic. Another's is its linear effect on the rest.
    The last `conditions` parameters are always dominant, and make do with a quadratic here.
    """
    groups = _deviations(stages, len(z))
    total = left = _squares([deviation for _, deviation in groups])
    if total < 1e-20 * len(z):
        raise DseError("The output currents do not vary between the process samples.")
    process, degree = z.shape[1] - conditions, DEGREE - bool(conditions)
    dominant: list[int] = []
    shares = np.zeros(z.shape[1])

    def polynomial(columns: list[int]) -> Floats:
        return monomials(monomial_exponents(len(columns), degree), z[:, columns])

    while (chosen := len(dominant) - conditions) < min(count or most, process):
        others = [i for i in range(z.shape[1]) if i not in dominant and (i < process) == (chosen >= 0)]
        errors = [_squares(_errors(groups, polynomial([*dominant, index]))) for index in others]
        gain = (left - min(errors)) / total
        if count is None and chosen >= 2 and (left < (1 - WANTED_SHARE) * total or gain < LEAST_GAIN):
            break
        dominant.append(others[int(np.argmin(errors))])
        shares[dominant[-1]], left = gain, min(errors)
    others = [index for index in range(z.shape[1]) if index not in dominant]
    terms = np.hstack([z[:, others], polynomial(dominant)])
    for chips, deviation in groups:
        slopes = np.linalg.lstsq(terms[chips], deviation)[0][: len(others)]
        shares[others] += (slopes**2).sum(axis=1) * len(chips) / total
    if shares.sum() > 1:  # chance correlations in a finite sample
        shares[others] *= max(0.0, 1 - shares[dominant].sum()) / max(shares[others].sum(), 1e-300)
    return Ranking([*dominant[conditions:], *sorted(dominant[:conditions])], shares)


def useful_exponents(stages: Sequence[Curves], z: Floats) -> Ints:
    """(monomial, parameter): the monomials in z (chip, parameter) that explain most, each after its divisors.

    With conditions, a whole cubic has more terms than the chips can carry or the verifier can afford, while
    leakage, which is exponential in the temperature, wants a few of a higher degree.
    """
    groups, every = _deviations(stages, len(z)), monomial_exponents(z.shape[1], DEGREE + 1)
    # A few levels of a parameter say nothing of its high powers between them.
    every = every[(every <= [max(1, len(np.unique(column)) - 2) for column in z.T]).all(axis=1)]
    terms, place = monomials(every, z), {tuple(row): at for at, row in enumerate(every.tolist())}
    steps = np.eye(z.shape[1], dtype=np.int64)
    divisors = [{place[tuple(row - step)] for step in steps[row > 0]} for row in every]
    chosen = list(range(1 + z.shape[1]))
    while len(chosen) < min(MOST_TERMS, len(z) // CHIPS_PER_TERM, len(every)):
        ready = [at for at, needs in enumerate(divisors) if at not in chosen and needs <= set(chosen)]
        chosen.append(min(ready, key=lambda at: _squares(_errors(groups, terms[:, [*chosen, at]]))))
    return every[sorted(chosen)]


def chips_needed(parameters: int) -> int:
    return CHIPS_PER_TERM * len(monomial_exponents(parameters, DEGREE))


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
