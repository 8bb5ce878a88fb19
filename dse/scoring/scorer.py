"""`Scorer`: the proofs, yields and costs of one design on one data set, each made when first asked for.

Sweeps, fine-tuning, the report and the sign-off sheet all take their figures from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.cell import CellModel
from dse.chip.cost import Cost, cost
from dse.data import Dataset
from dse.network import Design, Patterns, to_patterns
from dse.network.evaluate import evaluate, margins_na
from dse.verify import (
    VERIFIED,
    Verification,
    Yield,
    certify_yield,
    estimate_yield,
    verify_patterns,
    wilson_interval,
)
from dse.verify.preparation import BUDGET
from dse.verify.verdicts import MARGIN_TOLERANCE

CLOSEST_SHARE = 0.25
YIELD_DROP = 0.03  # for a sheet or a report whose design has no yield target of its own


class Reading(NamedTuple):
    """A figure, with its 95 % confidence interval if it has one."""

    value: float
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Scorer:
    """The fields from `sigmas` to `yield_chips` are those of an experiment's `[scoring]`.

    A ranking needs only verdicts and sampled yields. `thorough` adds what a reader wants: tight margins,
    counterexamples with mismatch, and a proved lower bound of the yield with it.
    """

    design: Design
    cell: CellModel
    data: Dataset
    sigmas: Sequence[float]
    boxes: int | None = None
    yield_target: float | None = None
    yield_drop: float | None = None
    yield_chips: int = 500
    thorough: bool = False
    _proofs: dict[bool, Verification] = field(default_factory=dict, init=False, repr=False)
    _yields: dict[bool, Yield] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def patterns(self) -> Patterns:
        return to_patterns(self.design, self.data)

    @cached_property
    def costs(self) -> Cost:
        return cost(self.design, self.cell, self.patterns)

    def proof(self, mismatch: bool) -> Verification:
        if mismatch not in self._proofs:
            self._proofs[mismatch] = verify_patterns(
                self.design,
                self.cell,
                self.patterns,
                self.sigmas,
                mismatch=mismatch,
                margin_tolerance=MARGIN_TOLERANCE if self.thorough else 1.0,
                counterexamples=self.thorough or not mismatch,
                budget=self.boxes or BUDGET,
            )
        return self._proofs[mismatch]

    def sampled_yield(self, mismatch: bool) -> Yield:
        if mismatch not in self._yields:
            self._yields[mismatch] = estimate_yield(
                *self._yield_problem, mismatch=mismatch, prove=self.thorough, chips=self.yield_chips
            )
        return self._yields[mismatch]

    @cached_property
    def proved_yield(self) -> Yield:
        """Without mismatch."""
        return certify_yield(*self._yield_problem)

    def accuracy(
        self, sigma: float | None, mismatch: bool = False, balanced: bool = False, label: int | None = None
    ) -> Reading | None:
        """The share that is verified at `sigma`, or without one that the nominal chip gets right.

        It is that of the class `label` alone, or with `balanced` the mean over the classes.
        """
        if mismatch and not self.cell.has_mismatch:
            return None
        held, labels = self._held(sigma, mismatch), self.patterns.labels
        if not balanced:
            return _share(held if label is None else held[labels == label])
        shares = [_share(held[labels == each]) for each in np.unique(labels)]
        value, low, high = np.mean(
            [(each.value, *each.interval) for each in shares if each and each.interval], 0
        )
        return Reading(round(float(value), 12), (float(low), float(high)))

    def unknown_share(self) -> Reading:
        return Reading(max(level.unknown for level in self.proof(False).levels) / len(self.patterns))

    def margin(self) -> Reading:
        """The worst-case margin of the closest quarter of the patterns, over the mean nominal margin.

        The single closest pattern would make it a matter of luck, and nA would favour a large unit current.
        """
        result = self.proof(False)
        found = max(result.levels, key=lambda level: level.sigma).found_margins_na
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(found / np.abs(result.nominal_margins_na).mean(), nan=-1.0)
        closest = np.sort(np.clip(shares, -1.0, 1.0))[: math.ceil(CLOSEST_SHARE * len(shares))]
        return Reading(float(closest.mean()))

    def target(self) -> Reading | None:
        """The accuracy that a chip needs to count towards the yield."""
        if self.yield_target is not None:
            return Reading(self.yield_target)
        if self.yield_drop is None:
            return None
        return Reading(max(float(self._right.mean()) - self.yield_drop, 1 / len(self.patterns)))

    def chip_yield(self, mismatch: bool) -> Reading | None:
        if self.target() is None or (mismatch and not self.cell.has_mismatch):
            return None
        found = self.sampled_yield(mismatch)
        assert found.estimate is not None
        return Reading(float(found.estimate), (float(found.lower), float(found.upper)))

    def cost(self, name: str) -> Reading | None:
        value = self.costs.metrics().get(name, math.nan)
        return Reading(value) if math.isfinite(value) else None

    def weights(self) -> Reading:
        return Reading(float(self.design.weight_count))

    @property
    def _yield_problem(self) -> tuple[Design, CellModel, Patterns, float]:
        target = self.target()
        assert target is not None, "a yield needs yield_target or yield_drop"
        return self.design, self.cell, self.patterns, target.value

    @cached_property
    def _right(self) -> NDArray[np.bool_]:
        with np.errstate(over="ignore", invalid="ignore"):
            outputs_na = evaluate(self.design, self.cell, self.patterns.inputs_na)
            return margins_na(self.design, outputs_na, self.patterns.labels) > 0

    def _held(self, sigma: float | None, mismatch: bool) -> NDArray[np.bool_]:
        if sigma is None:
            return self._right
        verdicts = next(level.verdicts for level in self.proof(mismatch).levels if level.sigma == sigma)
        return np.asarray(verdicts == VERIFIED)


def _share(held: NDArray[np.bool_]) -> Reading | None:
    if not len(held):
        return None
    low, high = wilson_interval(int(held.sum()), len(held))
    return Reading(int(held.sum()) / len(held), (float(low), float(high)))
