"""Verdicts with mismatch for a chunk of patterns.

The splitting verifier bounds each lead without mismatch, and encloses the nodes. The tail bound says how
likely the draws are to take that much away. Only where a closer lead would change the verdict is it split.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.network import Patterns
from dse.verify.box.flattening import Network
from dse.verify.box.gaussians import Gaussians
from dse.verify.box.relaxation import (
    CHUNK_FLOATS,
    Inputs,
    Objectives,
    Relaxation,
    margin_objectives,
    prepare_inputs,
)
from dse.verify.box.single_set import lead_bounds
from dse.verify.box.split import minimize, sign_goal
from dse.verify.box.valid_range import inputs_in_range
from dse.verify.kernels.arrays import Mask
from dse.verify.mismatch.bound import Risk, TailBound
from dse.verify.mismatch.search import worst_draws
from dse.verify.region import Region, chips_covered
from dse.verify.result import UNKNOWN, VERIFIED, Level

SETTLED = 0.1  # of the widest level's allowed risk: such a pattern is not bounded again for narrower ones
HOPEFUL = 2.0  # times the allowed risk: a pattern that the best leads would bring within it is split
SHORTER = 1 - 1e-9  # a counterexample's draws are shorter than its level


@dataclass(frozen=True, eq=False)
class _Chunk:
    patterns: Patterns
    inputs: Inputs
    leads: Objectives
    near_na: Floats  # (pattern,): a margin within this is too close to a tie to count without a replay


class TailLevels:
    """`network` has the tables of mismatch. `draws` are all that the bound is about."""

    def __init__(
        self,
        network: Network,
        rising: Sequence[Region],
        draws: Sequence[Gaussians],
        method: str,
        budget: int,
        counterexamples: bool,
    ) -> None:
        self.network, self.rising, self.method, self.budget = network, rising, method, budget
        self.counterexamples = counterexamples
        circuit = network.circuit._replace(mismatch=network.circuit.mismatch[..., :0].copy())
        self.quiet = replace(network, circuit=circuit)
        self.relaxations = [Relaxation(self.quiet, replace(region, mismatch_sigma=0.0)) for region in rising]
        self.bounds = [TailBound(network, region, draws) for region in rising]

    def __call__(self, patterns: Patterns, centre_na: Floats, near_na: Floats) -> list[Level]:
        """The widest level goes first, since its bounds hold in the others. See `verdicts._levels`."""
        inputs, leads = (
            prepare_inputs(self.quiet, patterns.inputs_na),
            margin_objectives(self.quiet, patterns.labels, patterns.inputs_na),
        )
        chunk, settled = _Chunk(patterns, inputs, leads, near_na), None
        levels: list[Level] = []
        for index in reversed(range(len(self.rising))):
            level, rows = self._nominal(index, chunk, centre_na), np.arange(len(patterns))
            if levels and settled is not None:
                level.failure_probability[:] = levels[-1].failure_probability
                level.margins_na[:] = levels[-1].margins_na
                rows = np.flatnonzero((level.failure_probability > settled) | (level.margins_na <= 0))
            if level.sigma > self.network.cell.valid_sigma:
                level.out_of_range[:] = True
            elif len(rows):
                self._decide(index, chunk, level, rows[~(centre_na[rows] < -near_na[rows])])
                settled = settled or SETTLED * self.bounds[index].allowed
            level.verdicts[level.margins_na > 0] = VERIFIED
            level.out_of_range[level.margins_na > 0] = False
            level.corners[:] = level.chip_axes[:, : level.corners.shape[1]]
            level.found_margins_na[~np.isfinite(level.found_margins_na)] = np.nan
            levels.append(level)
        return levels[::-1]

    def _nominal(self, index: int, chunk: _Chunk, centre_na: Floats) -> Level:
        """Nothing is proved, and the nominal chip is the worst one known."""
        relaxation, cell, count = self.relaxations[index], self.network.cell, len(centre_na)
        axes, region = np.zeros((count, relaxation.axes)), self.rising[index]
        if relaxation.setting.inputs_vary:
            axes[:, self.network.symbols :] = chunk.patterns.inputs_na
        return Level(
            sigma=region.sigma,
            coverage=chips_covered(cell, region.sigma, mismatch=True),
            mismatch_sigma=region.mismatch_sigma,
            verdicts=np.full(count, UNKNOWN),
            out_of_range=~inputs_in_range(relaxation, chunk.patterns.inputs_na),
            margins_na=np.full(count, -np.inf),
            found_margins_na=centre_na.copy(),
            corners=np.zeros((count, len(cell.parameters))),
            boxes=np.zeros(count, np.int64),
            failure_probability=np.ones(count),
            chip_axes=axes,
            chip_signs=np.zeros((count, self.network.nodes), np.int8),
            chip_mismatch_sigmas=np.zeros(count),
            chip_rivals=np.zeros(count, np.int64),
        )

    def _decide(self, index: int, chunk: _Chunk, level: Level, rows: Ints) -> None:
        """Fill in what is proved of these patterns, and their worst chips."""
        relaxation, tail, rows = self.relaxations[index], self.bounds[index], rows[~level.out_of_range[rows]]
        if not len(rows):
            return
        leads, box = chunk.leads.take(rows), relaxation.whole_box(chunk.patterns.inputs_na[rows])
        wanted, no_goal = np.ones(leads.offset_na.shape, bool), np.full(len(rows), np.inf)
        first = relaxation.bound(chunk.inputs, chunk.leads, rows, box, wanted, no_goal, True, True)
        level.boxes[rows] = 1
        worse = first.found_na < level.found_margins_na[rows]
        level.found_margins_na[rows[worse]] = first.found_na[worse]
        level.chip_axes[rows[worse]], level.chip_signs[rows[worse]] = first.corner[worse], first.sign[worse]

        lower_na, found_na = first.lower_na, level.found_margins_na[rows]
        if self.method != "split":
            lower_na = lead_bounds(relaxation, chunk.inputs, leads, self.method)[0]
        # Splitting could raise the least lead to that of the worst chip, and the others by about as much.
        gap_na = np.nan_to_num(found_na - lower_na.min(axis=1), nan=0.0, posinf=0.0)
        aim_na = lower_na + np.maximum(gap_na, 0.0)[:, None] * (self.method == "split")
        quiet_na = np.stack([first.node_low_na, first.node_high_na], axis=1)
        if not relaxation.setting.inputs_vary:
            quiet_na[:, :, : self.network.design.lines] = chunk.patterns.inputs_na[rows, None]
        alive = found_na > 0
        rows, lower_na, aim_na, leads = rows[alive], lower_na[alive], aim_na[alive], leads.take(alive)
        risk = tail.risk(quiet_na[alive], leads, aim_na)

        hopeful = (risk.total(lower_na) > tail.allowed) & (risk.total(aim_na) <= HOPEFUL * tail.allowed)
        hopeful &= (risk.outside < tail.allowed) & (level.margins_na[rows] <= 0)
        if self.method == "split" and self.budget > 1 and hopeful.any():
            closer_na, boxes = self._split(index, chunk, leads, risk, aim_na, hopeful)
            lower_na[hopeful] = np.fmax(lower_na[hopeful], closer_na)
            level.boxes[rows[hopeful]] += boxes
        level.failure_probability[rows] = np.minimum(level.failure_probability[rows], risk.total(lower_na))
        level.margins_na[rows] = np.fmax(level.margins_na[rows], risk.margins_na(lower_na, tail.allowed))

        open_ = level.margins_na[rows] <= 0
        if self.counterexamples:
            known = np.isfinite(risk.need_na).all(axis=1)
            rivals = np.where(known, risk.log_rivals(aim_na).argmax(axis=1), aim_na.argmin(axis=1))
            self._search(chunk, level, rows[open_], rivals[open_])
        lost = level.found_margins_na[rows] < -chunk.near_na[rows]
        level.out_of_range[rows] = ~lost & (risk.stray > tail.allowed / 2)

    def _split(
        self, index: int, chunk: _Chunk, leads: Objectives, risk: Risk, aim_na: Floats, chosen: Mask
    ) -> tuple[Floats, Ints]:
        """Closer lower bounds of the chosen patterns' leads, and the boxes that they took."""
        needed_na = risk.take(chosen).needed_na(aim_na[chosen], self.bounds[index].allowed, evenly=0.02)
        surplus = leads.take(chosen)
        surplus = replace(surplus, offset_na=surplus.offset_na - needed_na)
        minima = minimize(self.relaxations[index], chunk.inputs, surplus, sign_goal, self.budget - 1)
        return needed_na + minima.lower_na[:, None], minima.boxes

    def _search(self, chunk: _Chunk, level: Level, rows: Ints, rivals: Ints) -> None:
        """Add the worst draws to each pattern's worst chip."""
        network, length = self.network, SHORTER * level.sigma
        floats = len(network.circuit.cell_target) * network.circuit.mismatch.shape[2] + len(
            network.circuit.terms
        )
        size = max(1, CHUNK_FLOATS // 16 // floats)
        for start in range(0, len(rows), size):
            some, rival = rows[start : start + size], rivals[start : start + size]
            symbols, inputs_na = np.split(level.chip_axes[some], [network.symbols], axis=1)
            inputs_na = inputs_na if inputs_na.size else chunk.patterns.inputs_na[some]
            labels = chunk.patterns.labels[some]
            found_na, _ = worst_draws(
                network, inputs_na, symbols, level.chip_signs[some], labels, rival, length
            )
            worse = found_na < level.found_margins_na[some]
            level.found_margins_na[some[worse]], level.chip_rivals[some[worse]] = (
                found_na[worse],
                rival[worse],
            )
            level.chip_mismatch_sigmas[some[worse]] = length
