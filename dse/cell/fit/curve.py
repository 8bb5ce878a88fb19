"""Piecewise-linear curves of one stage, held as values at nodes while they are fitted.

Values at nodes give a well-conditioned, local least-squares problem. The model stores the same curves in
the hinge basis.
"""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.fit.samples import Points
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, StageName, hinge_basis, to_code
from dse.errors import DseError

# Errors count relative to the current, but only down to this share of the largest current.
RELATIVE_FLOOR = 0.01
SIGNIFICANT_DIGITS = 7
# Nodes are even in this root of the current. Leakage bends a curve near zero, and saturation near the top.
SPACING_ROOT = 3.5
KNEE = (-0.008, -0.0015)  # of the largest current: the nodes below zero, where a rectifier turns off
REST_WEIGHT, REST_IMPORTANCE = 10.0, 6.0


@dataclass(frozen=True, eq=False)
class Curves:
    """A stage's points, placed between its nodes. Below the first node a curve is flat: the rectifier."""

    stage: StageName
    points: Points
    nodes_na: Floats  # (node,), rising
    segment: Ints  # (point,): the node on its left
    along: Floats  # (point,): from 0 at that node to 1 at the next

    @classmethod
    def place(cls, stage: StageName, points: Points, segments: int, knee_na: float | None = None) -> "Curves":
        """Up to `segments` a side, over the currents that every register was simulated at."""
        currents = [points.i_in_na[rows] for rows in points.by_register().values()]
        high = min(values.max() for values in currents)
        low = max(values.min() for values in currents)
        if stage == "hidden" or (stage == "input" and low > 0):
            low = 0.0
        if high <= max(low, 0):
            raise DseError(f"The codes of the {stage} stage share no range of positive input currents.")
        points = points.take((points.i_in_na <= high) & ((points.i_in_na >= low) | (stage == "hidden")))
        nodes = _nodes(points.i_in_na, max(low, 0.0), high, segments)
        if low < 0:
            nodes = np.r_[-_nodes(-points.i_in_na, 0.0, -low, segments)[:0:-1], nodes]
        elif stage == "hidden" and segments > 1:
            nodes = np.r_[_knee(points, knee_nodes(high, knee_na)), nodes]
        segment = np.clip(np.searchsorted(nodes, points.i_in_na, side="right") - 1, 0, len(nodes) - 2)
        along = np.clip((points.i_in_na - nodes[segment]) / np.diff(nodes)[segment], 0.0, 1.0)
        return cls(stage, points, nodes, segment, along)

    @property
    def bits(self) -> int:
        return BIAS_BITS if self.stage == "bias" else WEIGHT_BITS

    @property
    def sparsest(self) -> int:
        """The fewest points that a register has on a segment."""
        segments = len(self.nodes_na) - 1
        counts = np.bincount(self.points.register * segments + self.segment, minlength=segments << self.bits)
        return int(counts.reshape(-1, segments)[np.unique(self.points.register)].min())

    @property
    def currents_na(self) -> Floats:
        """(point,): the input currents, with rectified ones at the first node."""
        return np.maximum(self.points.i_in_na, self.nodes_na[0])

    @property
    def rests_na(self) -> Floats:
        """The sampled nodes at which many cells of a network sit: an input of zero, a rectifier that is off.

        Their errors there add up, so the fit keeps these nodes exact at the cost of their neighbours.
        """
        rests = [float(self.nodes_na[0])] if self.stage == "hidden" else []
        if self.stage in ("input", "digital") or (self.stage == "hidden" and self.nodes_na[1] < 0):
            rests.append(0.0)
        return np.array([rest for rest in rests if (self.points.i_in_na == rest).any()])

    def scale_na(self, currents_na: Floats, floor: float = RELATIVE_FLOOR) -> Floats:
        return np.abs(currents_na) + floor * np.abs(self.nodes_na).max()

    @property
    def importance(self) -> Floats:
        """(point,): what a deviation of 1 nA counts where stages and currents are weighed together."""
        weights = np.where(np.isin(self.points.i_in_na, self.rests_na), REST_IMPORTANCE, 1.0)
        return weights / (
            self.scale_na(self.currents_na, 5 * RELATIVE_FLOOR) * 2 ** (self.bits - WEIGHT_BITS)
        )

    def fit(self, terms: Floats) -> tuple[Floats, Floats]:
        """Least squares on per-chip `terms` (chip, term): values (register, node, term), errors (point,)."""
        count, width = len(self.nodes_na), terms.shape[1]
        values = np.zeros((1 << self.bits, count, width))
        errors = np.empty(len(self.along))
        at_rest = np.isin(self.currents_na, self.rests_na)
        weights = np.where(at_rest, REST_WEIGHT, 1.0) / self.scale_na(self.currents_na)
        for register, rows in self.points.by_register().items():
            chip_terms, along, segment = (
                terms[self.points.chip[rows]],
                self.along[rows, None],
                self.segment[rows],
            )
            local = np.hstack([chip_terms * (1 - along), chip_terms * along])
            weighted, target = local * weights[rows, None], self.points.i_out_na[rows] * weights[rows]
            gram, moment = np.zeros((count * width, count * width)), np.zeros(count * width)
            for left in range(count - 1):
                block, inside = slice(left * width, (left + 2) * width), segment == left
                part = weighted[inside]
                gram[block, block] += part.T @ part
                moment[block] += part.T @ target[inside]
            found = values[register] = self._solve(gram, moment, register).reshape(count, width)
            pairs = np.hstack([found[:-1], found[1:]])
            errors[rows] = self.points.i_out_na[rows] - np.einsum("pt,pt->p", local, pairs[segment])
        return values, errors

    def _solve(self, gram: Floats, moment: Floats, register: int) -> Floats:
        norm = np.sqrt(np.diag(gram))
        try:
            if norm.min() > 0:
                scaled = gram / norm / norm[:, None]
                if np.diag(np.linalg.cholesky(scaled)).min() > 1e-5:
                    return np.linalg.solve(scaled, moment / norm) / norm
        except np.linalg.LinAlgError:
            pass
        raise DseError(
            f"Too few samples to fit code {to_code(register, self.bits)} of the {self.stage} stage over all "
            "its currents. Simulate every code at the same currents, for every process sample."
        )

    def hinges(self) -> tuple[Floats, Ints]:
        """The knots and their directions."""
        turn = self.nodes_na[0] if self.stage == "hidden" else 0.0
        rising, falling = (
            self.nodes_na[self.nodes_na >= turn][:-1],
            -self.nodes_na[self.nodes_na <= turn][:0:-1],
        )
        return np.r_[rising, falling] + 0.0, np.repeat([1, -1], [len(rising), len(falling)])

    def in_hinge_basis(self, values: Floats) -> Floats:
        """(register, node, ...) → (register, basis, ...), rounded so that the stored file stays small."""
        inverse = np.linalg.inv(hinge_basis(*self.hinges(), self.nodes_na))
        return rounded(np.einsum("bn,rn...->rb...", inverse, values))


def rounded(values: Floats) -> Floats:
    texts = (f"{value:.{SIGNIFICANT_DIGITS}g}" for value in values.ravel().tolist())
    return np.fromiter(map(float, texts), np.float64).reshape(values.shape) + 0.0


def spaced(low: float, high: float, count: int) -> Floats:
    """So many nodes from `low` to `high`, the inner ones to three digits."""
    inner = np.linspace(low ** (1 / SPACING_ROOT), high ** (1 / SPACING_ROOT), count)[1:-1] ** SPACING_ROOT
    return np.array([low, *(float(f"{current:.3g}") for current in inner), high])


def _nodes(currents_na: Floats, low: float, high: float, segments: int) -> Floats:
    """The simulated currents that are nearest to well spaced ones."""
    choices = np.unique(np.r_[low, high, currents_na[(currents_na > low) & (currents_na < high)]])
    targets = spaced(low, high, segments + 1)[:, None]
    return np.unique(
        choices[np.abs(choices ** (1 / SPACING_ROOT) - targets ** (1 / SPACING_ROOT)).argmin(axis=1)]
    )


def knee_nodes(high_na: float, lowest_na: float | None = None) -> Floats:
    """Where the nodes below zero should be, for a stage up to `high_na`."""
    return np.array(KNEE) * (high_na if lowest_na is None else lowest_na / KNEE[0])


def _knee(points: Points, wanted_na: Floats) -> Floats:
    """Nodes just below zero, if the currents that all chips and registers share can vouch for them.

    That takes a sample at 0 nA, one well inside each segment, and one further down to show that the curve is
    flat there. Without such nodes, the whole knee goes into the remainder.
    """
    currents, counts = np.unique(points.i_in_na, return_counts=True)
    shared = currents[counts >= len(np.unique(points.chip * 256 + points.register))]
    choices = shared[1:][(shared[1:] < 0) & (shared[1:] >= 2 * wanted_na[0])]
    if not len(choices) or 0 not in shared:
        return np.zeros(0)
    nodes = np.unique(choices[np.abs(choices - wanted_na[:, None]).argmin(axis=1)])
    along = (shared[:, None] - nodes) / np.diff(np.r_[nodes, 0.0])
    return nodes if ((along > 0.25) & (along < 0.75)).any(axis=0).all() else np.zeros(0)
