"""The Python side of `dse.verify.kernels.tail`: its tables, and the probabilities that its tails give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from dse.arrays import Floats, Ints
from dse.cell.periphery import Periphery
from dse.network.reference_errors import chance_beyond
from dse.verify.box.flattening import Network
from dse.verify.box.gaussians import Gaussians
from dse.verify.box.region_tables import rounding_share, term_reach
from dse.verify.box.relaxation import Objectives
from dse.verify.kernels.arrays import SLOPE, Mask
from dse.verify.kernels.rows import as_rows, zero_rows
from dse.verify.kernels.tail.arrays import BINS, Leads, Tables, Tails, Work
from dse.verify.kernels.tail.leads import bound_tails
from dse.verify.region import Region

# Shares of a level's allowed risk, Φ(−k). A wide window costs little where losses are averaged.
AVERAGED_WINDOWS, EXCESS_WINDOWS, OTHER_WINDOWS, NEGLIGIBLE = 0.001, 0.003, 0.05, 0.003
SIGMAS_BEYOND = 3.0  # past the level
INNER_EDGES = (0.25, 0.5, 0.8, 1.1, 1.45, 1.85, 2.3, 2.8, 3.35, 4.0, 4.7)
BIN_EDGES = np.r_[-np.inf, -np.flip(INNER_EDGES), 0.0, INNER_EDGES, np.inf]  # in σ
# Of the decision's range: how far mismatch may raise a rival before that counts as a risk, and in what steps.
CEILING_ABOVE, CEILINGS = 0.3, 10
LOG_MARGIN = 1e-6  # on every probability, for the rounding of the kernels' exponentials and logarithms
LEAST_RISK = 1e-300  # so that no bound underflows to zero


@dataclass(frozen=True, eq=False)
class Risk:
    """Bounds of the chance that the draws overturn leads of a given size; see `Tails`."""

    rate: Floats  # (pattern, rival)
    need_na: Floats  # (pattern, rival)
    sigma_na: Floats  # (pattern, rival)
    stray: Floats  # (pattern,)
    outside: Floats  # (pattern,): the chance that a front leaves its window or the model's range
    single: bool  # whether the network has one layer, so that its leads' losses are convex in the draws
    skewed: bool

    def take(self, rows: Ints | Mask) -> "Risk":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[:-2]})

    @property
    def _gaussian(self) -> tuple[Floats, Floats]:
        """A single layer's loss has a Gaussian tail with this mean out to so many σ, then a wider one."""
        reach = self.rate * self.sigma_na
        if not self.skewed:
            return np.where(np.isfinite(self.need_na), 0.0, np.inf), np.full_like(reach, np.inf)
        return self.need_na - 0.5 * reach * self.sigma_na, reach

    @np.errstate(all="ignore")
    def log_rivals(self, leads_na: Floats) -> Floats:
        """(pattern, rival), which may exceed zero. What is not a number is a sure failure."""
        if self.single:
            mean_na, reach = self._gaussian
            sigmas = (leads_na - mean_na) / self.sigma_na
            far = np.sqrt(2 * self.rate * (leads_na - self.need_na))
            logs = np.where(sigmas > 0, log_ndtr(-np.where(sigmas > reach, far, sigmas)), 0.0)
        else:
            logs = self.rate * (self.need_na - leads_na)
        return np.clip(np.nan_to_num(logs, nan=0.0), math.log(LEAST_RISK), 1e6) + LOG_MARGIN

    def total(self, leads_na: Floats) -> Floats:
        """(pattern,): the chance that a rival wins or ties, or that the model does not hold."""
        return np.minimum(np.exp(np.minimum(self.log_rivals(leads_na), 0)).sum(axis=1) + self.outside, 1.0)

    @np.errstate(all="ignore")
    def needed_na(self, leads_na: Floats, allowed: float, evenly: float = 0.0) -> Floats:
        """(pattern, rival): leads whose total is within `allowed`. Each gets the share that it has of the
        total of `leads_na`, but for a part that is shared out `evenly`.
        """
        logs = self.log_rivals(leads_na)
        shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200.0))
        shares = (1 - evenly) * shares / shares.sum(axis=1, keepdims=True) + evenly / shares.shape[1]
        logs = np.log(shares) + np.log(allowed - self.outside)[:, None] - 2 * LOG_MARGIN
        if self.single:
            (mean_na, reach), sigmas = self._gaussian, np.maximum(-ndtri_exp(logs), 0.0)
            far_na = self.need_na + 0.5 * sigmas**2 / self.rate
            needed_na = np.where(sigmas > reach, far_na, mean_na + sigmas * self.sigma_na)
        else:
            needed_na = self.need_na - logs / self.rate
        return np.where(np.isfinite(needed_na), needed_na, np.inf)

    @np.errstate(invalid="ignore")
    def margins_na(self, leads_na: Floats, allowed: float) -> Floats:
        """(pattern,): what is left of every lead, but for a chance of `allowed`. Any shares give a bound."""
        best = shift = np.zeros(len(leads_na))
        for step in range(3):
            margins = (leads_na - self.needed_na(leads_na - shift[:, None], allowed)).min(axis=1)
            best = np.fmax(best if step else -np.inf, margins)
            shift = np.where(np.isfinite(best), best, 0.0)
        return np.where(best > 0, np.where(self.total(leads_na) <= allowed, best, 0.0), best)


class TailBound:
    """Bounds the tails of patterns' leads over one region."""

    def __init__(self, network: Network, region: Region, draws: Sequence[Gaussians]) -> None:
        self.allowed = float(ndtr(-region.sigma))
        self.tables, bias_deviation, self.windows = _tables(network, region, draws, self.allowed)
        self._work, self._periphery = _room(network, self.tables, bias_deviation), network.periphery
        self._outputs = network.design.outputs
        self._own_na = self._work.deviation[-self._outputs :, 0].copy()
        self.windows += chance_beyond(network.cell, network.wirings[0])

    def risk(self, quiet_na: Floats, leads: Objectives, aim_na: Floats) -> Risk:
        """`quiet_na` (pattern, low or high, node) encloses the currents without draws."""
        shape = aim_na.shape
        tails = Tails(np.ones(shape), np.full(shape, np.inf), np.full(shape, np.inf), np.ones(shape[0]))
        risk = Risk(*tails, tails.stray, single=len(self.tables.knots_na) == 1, skewed=self.tables.skewed)
        if self._periphery is None:
            self._fill(tails, slice(None), quiet_na, leads, aim_na, 0.0)
        elif self._outputs == 1:  # it ties at zero, with a channel of its own
            self._fill(
                tails, slice(None), quiet_na, leads, aim_na, self._periphery.offset_sigma(0.0) * 2**0.5
            )
        else:
            self._with_decision(self._periphery, risk, tails, quiet_na, leads, aim_na)
        return replace(risk, outside=(tails.stray + self.windows) * (1 + LOG_MARGIN))

    def _with_decision(
        self,
        periphery: Periphery,
        risk: Risk,
        tails: Tails,
        quiet_na: Floats,
        leads: Objectives,
        aim_na: Floats,
    ) -> None:
        """The decision's offsets grow with the loser's current. So each pattern's rivals get a ceiling."""
        rooms, top_na = slice(self._outputs, None), periphery.top_na
        high_na = np.take_along_axis(quiet_na[:, 1], leads.nodes[:, rooms, 1], axis=1)
        shares = np.nan_to_num(high_na.max(axis=1) / top_na, nan=1.0) + CEILING_ABOVE
        ceiling_na = top_na * np.clip(np.ceil(shares * CEILINGS) / CEILINGS, CEILING_ABOVE, 1.0)
        aim_na, own = aim_na.copy(), ceiling_na < top_na  # the top is a lead already
        aim_na[own, rooms] = (ceiling_na[:, None] - high_na)[own]
        for each_na in np.unique(ceiling_na):
            # The floor is one more channel, of which a lead over it has no node.
            sigma_na = max(periphery.offset_sigma(each_na), periphery.offset_sigma(0.0) * 2**0.5)
            self._fill(tails, ceiling_na == each_na, quiet_na, leads, aim_na, sigma_na)
        above = np.exp(np.minimum(risk.log_rivals(aim_na)[:, rooms], 0.0)).sum(axis=1)
        tails.stray[own] = np.minimum(tails.stray + above, 1.0)[own]

    def _fill(
        self,
        tails: Tails,
        rows: Mask | slice,
        quiet_na: Floats,
        leads: Objectives,
        aim_na: Floats,
        offset_na: Floats | float,
    ) -> None:
        """Each output also has a Gaussian offset of its own, which counts as one of its bias cell."""
        self._work.deviation[-self._outputs :, 0] = np.hypot(self._own_na, offset_na)
        nodes, weights = leads.nodes[rows].copy(), leads.weights[rows].copy()  # in C order
        given = Leads(quiet_na[rows].copy(), nodes, weights, aim_na[rows].copy())
        found = Tails(*(each[rows].copy() for each in tails))
        bound_tails(self.tables, self._work, given, found)
        for whole, part in zip(tails, found, strict=True):
            whole[rows] = part


def _tables(
    network: Network, region: Region, draws: Sequence[Gaussians], allowed: float
) -> tuple[Tables, Floats, float]:
    """Also the bias cells' deviations (cell, channel), and the chance that some node leaves its window."""
    circuit, start, terms = network.circuit, network.circuit.layer_start, len(network.circuit.exponents)
    inputs_vary, slopes = bool(np.any(region.input_radius_na)), circuit.terms[:, SLOPE, :terms]
    deviation = as_rows(np.concatenate([part.lines for part in draws], axis=2))
    reach, flat = term_reach(network, region), np.asarray(~network.line_size[:, SLOPE].any(axis=1))
    swing = np.abs(slopes[:, 1:]) @ reach[1:] + np.abs(circuit.remainder[:, SLOPE])
    swing += rounding_share(network) * (network.line_size[:, SLOPE, :terms] @ reach)
    flat &= ~deviation[:, SLOPE].any(axis=1) & (network.skew.line_shift[:, SLOPE] == 0)

    # Every node has a bias cell here. One that the chip lacks has no draws.
    fronts = [np.bincount(wiring.bias_front) for wiring in network.wirings]
    cell_start = np.r_[circuit.cell_start, len(circuit.cell_target) + np.cumsum(np.concatenate(fronts))]
    first, later = start[2] - start[1], start[-2] - start[2]
    first_risk = allowed * (OTHER_WINDOWS if inputs_vary else AVERAGED_WINDOWS)
    later_risk, excess_risk = allowed * OTHER_WINDOWS, allowed * EXCESS_WINDOWS
    skewed = network.skewed
    tables = Tables(
        layer_start=start,
        bias_start=network.nodes + np.cumsum([0, *map(len, fronts)]),
        cell_start=cell_start.astype(np.uint32),
        cell_line=circuit.cell_line,
        cell_target=np.r_[circuit.cell_target, np.arange(start[1], start[-1])].astype(np.uint32),
        knots_na=circuit.knots_na,
        off_below_na=np.where(
            [flat[lines[:, 0]].all() for lines in network.lines], circuit.knots_na[:, 0], -np.inf
        ),
        slope=slopes[:, 0].copy(),
        swing=swing,
        deviation=deviation,
        shift=network.skew.line_shift,
        skewed=skewed,
        is_own=as_rows(np.concatenate([np.eye(1, part.lines.shape[2])[0] for part in draws])),
        range_na=network.range_na,
        inputs_vary=inputs_vary,
        bin_edges=np.stack([BIN_EDGES[:-1], BIN_EDGES[1:]]),
        bin_mass=np.diff(ndtr(BIN_EDGES)) * (1 + 1e-11),
        first_sigmas=float(-ndtri(first_risk / (2 * first))),
        deep_log_risk=math.log(later_risk / (2 * max(later, 1))),
        excess_log_risk=math.log(excess_risk / (2 * (start[-1] - start[1]))),
        negligible_log_risk=math.log(NEGLIGIBLE * allowed),
        most_sigmas=region.sigma + SIGMAS_BEYOND,
    )
    layers = len(network.wirings)
    biases = np.concatenate([part.biases[start[1] :] for part in draws], axis=1)
    return tables, biases, first_risk * (layers > 1) + later_risk * (layers > 2) + excess_risk * skewed


def _room(network: Network, tables: Tables, bias_deviation: Floats) -> Work:
    nodes, cells, first = network.nodes, len(tables.cell_target), network.wirings[0].outputs
    channels, points = len(tables.is_own), tables.knots_na.shape[1] + 1
    fan_out = int(np.diff(tables.cell_start).max())
    deviation = zero_rows(cells, channels)
    deviation[-len(bias_deviation) :, : bias_deviation.shape[1]] = bias_deviation
    shift_na = np.zeros((2, cells))
    shift_na[:, -len(bias_deviation) :] = np.outer([-1, 1], network.skew.bias_shift[network.design.lines :])
    return Work(
        quiet_na=np.zeros((2, nodes)),
        window_na=np.zeros((2, nodes)),
        deviation=deviation,
        shift_na=np.maximum(shift_na, 0.0),
        excess_na=np.zeros((3, 2, nodes)),
        spill_na=np.zeros((2, nodes)),
        shared_na=np.zeros(cells),
        variance=np.zeros(nodes),
        rough_cover=np.zeros(nodes),
        bend=np.zeros(nodes),
        cover=np.zeros(nodes),
        inverse_sigma=np.zeros(nodes),
        rough_sigma=np.zeros(nodes),
        rough_error=np.zeros(nodes),
        rough_inherited=np.zeros(nodes),
        one_node=np.zeros(1, np.int64),
        one_weight=np.zeros(1),
        adjoint=zero_rows(nodes),
        harm=np.zeros((2, nodes)),
        added=zero_rows(nodes),
        covariance=zero_rows(first, channels),
        focus_na=np.zeros(nodes),
        totals=np.zeros(7),
        points=np.zeros((nodes, points)),
        segments=np.zeros(nodes, np.int64),
        slope=np.zeros((nodes, points)),
        swing=np.zeros((nodes, points)),
        lines=np.zeros(fan_out, np.int64),
        pulls=np.zeros(fan_out),
        edges_na=zero_rows(2, BINS),
        loss_na=zero_rows(BINS),
        steep_na=zero_rows(BINS),
    )
