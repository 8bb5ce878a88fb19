"""The hunt for a false "verified": move a threshold to the edge of what is proved, and count wrong chips.

A trained design leads by far more than its bound needs, so simulating it finds nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtr

from dse.arrays import Floats, Ints
from dse.cell import CellModel
from dse.cell.characterize.mismatch import box_corners
from dse.cell.characterize.rig import Rig
from dse.cell.circuit.build import Storage
from dse.cell.circuit.placing import circuit_of
from dse.cell.model import MAX_WEIGHT_CODE
from dse.cell.quantities import REFERENCE_ERROR, SOURCE_DROP, TEMPERATURE
from dse.data import Preprocessing
from dse.errors import DseError
from dse.network import Design, Patterns
from dse.network.design import CellRef
from dse.network.evaluate import evaluate
from dse.network.layers import Dense
from dse.signoff.checks import FALSE_ALARM
from dse.signoff.dies import Conditions, placed_chip
from dse.signoff.run import measure
from dse.signoff.whole_chip import offset_source
from dse.spice.kit import Kit
from dse.spice.netlist import NANO
from dse.verify import verify_patterns

RISKS = (float(ndtr(-3)), float(ndtr(-2)))  # the wider edge shows a σ that is too low on fewer chips
HALVINGS = 16
LEAST_CONVERGED = 0.95
_STREAM = 9
Corner = Literal["slow", "fast", "cold"]


@dataclass(frozen=True)
class Edge:
    """Past `threshold_na`, on the high or the low side, at most `bound` of the chips are proved to lie."""

    high: bool
    threshold_na: float
    bound: float
    chips: int
    wrong: int

    @property
    def chance(self) -> float:
        """Of so many wrong chips or more, if the bound holds."""
        return float(bdtrc(self.wrong - 1, self.chips, self.bound)) if self.wrong else 1.0


@dataclass(frozen=True, eq=False)
class _Moved(Design):
    """Its threshold is an exact current from outside, which even a whole chip can have on the bench."""

    moved_na: float = 0.0

    @property
    def threshold_na(self) -> float:
        return self.moved_na


def small_design(
    cell: CellModel, codes: Sequence[ArrayLike], size: str | None, bias: int = 0, **hardware: Any
) -> Design:
    """Dense layers with these `codes` (input, output), the last with one output and a `bias` code."""
    kernels = [np.array(each, ndmin=2) for each in codes]
    biases = [np.zeros(kernel.shape[1], np.int64) for kernel in kernels[:-1]] + [np.array([bias])]
    low_na, high_na = (cell.bias or cell.hidden).range_na
    return Design(
        tuple(Dense(kernel, each, cell_size=size) for kernel, each in zip(kernels, biases, strict=True)),
        (len(kernels[0]),),
        max(low_na, high_na / 4),
        Preprocessing.identity(len(kernels[0])),
        ("low", "high"),
        CellRef.of(cell),
        **hardware,
    )


def corner_of(cell: CellModel, corner: Corner, size: str | None) -> Floats:
    """z (parameter,) of the box's corner where the largest code saturates most, or leaks most.

    `cold` is the second at the lowest temperature, where thresholds move a current most.
    """
    z = box_corners(len(cell.parameters)) * cell.radius(cell.valid_sigma)
    stage, gains = cell.stage("hidden", size), cell.table("hidden", z, size=size)[:, MAX_WEIGHT_CODE]
    if corner == "slow":
        return np.asarray(z[np.argmin(gains @ stage.basis(stage.range_na[1]))])
    chilled = [corner == "cold" and each.name == TEMPERATURE for each in cell.parameters]
    return np.where(chilled, -1.0, z[np.argmax(gains @ stage.basis(0.0))])


def hunt(
    design: Design, cell: CellModel, kit: Kit, inputs_na: ArrayLike, z: Floats, chips: int, **running: Any
) -> list[Edge]:
    """On one pattern (input,), and chips at z that differ in mismatch alone. `running` is for `measure`.

    The tolerances are at the ends that raise every cell's current, as mismatch errs furthest that way.
    """
    pattern, circuit = np.array(inputs_na, np.float64, ndmin=2), circuit_of(cell)
    most, core = cell.tolerance_ranges, cell.periphery is None
    errors = {SOURCE_DROP: most[SOURCE_DROP][0], REFERENCE_ERROR: most[REFERENCE_ERROR][1]}
    (die,) = placed_chip(kit, cell, z, Conditions.of(cell, **errors)).on(design, circuit, core)

    @cache
    def simulated(offset_na: float) -> tuple[Floats, Ints | None]:
        """The outputs and classes of the chips that converged."""
        moved = replace(
            die, sources={**die.sources, **({} if core else {offset_source(0): offset_na * NANO})}
        )
        dies = [replace(moved, mismatch_seed=(_STREAM, chip)) for chip in range(chips)]
        found = measure(design, circuit, kit, pattern, dies, core=core, **running)
        good = np.isfinite(found.outputs_na.ravel())
        if good.sum() < LEAST_CONVERGED * chips:
            raise DseError(f"Only {good.sum()} of {chips} chips with mismatch converged.")
        return found.outputs_na.ravel()[good], None if found.classes is None else found.classes.ravel()[good]

    edges = []
    for high, at_na, bound in _edges(design, cell, pattern):
        # A whole chip compares with zero. So the threshold is taken off its output, and its pins count.
        outputs_na, classes = simulated(0.0 if core else -at_na)
        wrong = (
            (outputs_na >= at_na if high else outputs_na <= at_na)
            if classes is None
            else classes != (not high)
        )
        edges.append(Edge(high, at_na, bound, len(wrong), int(wrong.sum())))
    return edges


def _edges(design: Design, cell: CellModel, pattern: Floats) -> Iterator[tuple[bool, float, float]]:
    """For each side and risk, the closest threshold at which the proof still keeps to it, and its bound."""
    nominal_na = float(evaluate(design, cell, pattern)[0, 0])

    def bound(high: bool, threshold_na: float) -> float:
        moved = _Moved(
            **{each.name: getattr(design, each.name) for each in fields(design)}, moved_na=threshold_na
        )
        patterns = Patterns(pattern, np.array([int(not high)]))
        proof = verify_patterns(
            moved, cell, patterns, [cell.valid_sigma], mismatch=True, counterexamples=False
        )
        return float(proof.levels[0].failure_probability[0])

    for high in (True, False):
        far_na = nominal_na + (2 * high - 1) * 4 * (
            abs(nominal_na)
            + float(np.abs(pattern).sum())
            + design.unit_current_na * (1 if cell.periphery else 0.1)
            + 1
        )
        for risk in RISKS:
            near_na = nominal_na
            for _ in range(HALVINGS):
                middle_na = (near_na + far_na) / 2
                near_na, far_na = (
                    (near_na, middle_na) if bound(high, middle_na) <= risk else (middle_na, far_na)
                )
            if (proved := bound(high, far_na)) > risk:
                raise DseError(
                    "The cell model proves nothing about the hunt's design, so that tests nothing."
                )
            yield high, far_na, proved


def check_size(model: CellModel, rig: Rig) -> None:
    """A short hunt on the rig's size: one small cell at a low current, and a large one near full scale.

    A periphery would drown their tails, so they are tried without it. Then one cell is tried from pin to pin.
    """
    if not model.has_mismatch:
        return
    top_na = model.stage("hidden", rig.size).range_na[1]
    wired: Storage | None = "wired" if model.covers_builds else None
    edges, z = [], corner_of(model, "slow", rig.size)
    switched = None if model.covers_switches else wired
    running = {"workers": rig.workers, "scheduler": rig.scheduler, "progress": rig.step("hunt")}
    for code, share, storage, chips in (2, 0.1, wired, 1500), (-MAX_WEIGHT_CODE, 0.9, switched, 400):
        design = small_design(model, [code], rig.size, storage=storage, signed_inputs=False)
        edges += hunt(design, replace(model, periphery=None), rig.kit, [share * top_na], z, chips, **running)
    if model.periphery:
        bits = None if model.digital is None else 1
        design = small_design(model, [8], rig.size, -4, storage=wired, signed_inputs=False, input_bits=bits)
        edges += hunt(design, model, rig.kit, [design.unit_current_na], z, 300, **running)
    worst = min(edges, key=lambda edge: edge.chance)
    if worst.chance < FALSE_ALARM / len(edges):
        which = f"the size '{rig.size}'" if rig.size else "the cell"
        raise DseError(
            f"The model of {which} is not sound: {worst.wrong} of {worst.chips} simulated chips failed where "
            f"it proves a rate of at most {worst.bound:.2%}. Its mismatch has heavier tails than a mirror's. "
            "Larger devices or a smaller range_na help."
        )
