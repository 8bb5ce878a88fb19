"""The tail of each lead of each pattern, with no more work than its size calls for."""

import math
from collections.abc import Callable
from pathlib import Path

from dse.verify.kernels.compiled import entry_point, inlined, source_digest
from dse.verify.kernels.forward import LARGEST_NA
from dse.verify.kernels.tail.arrays import (
    HIGH,
    LOSS,
    LOW,
    MEAN_HARM,
    VARIANCE,
    WIDENED,
    Leads,
    Tables,
    Tails,
    Work,
)
from dse.verify.kernels.tail.moments import LEAST_SIGMA_NA, aim_focus, hazard, need_of, pull_back, rate_for
from dse.verify.kernels.tail.windows import find_windows

TUNINGS = 2  # of a lead's rate and lines, each from the last
FAR = 3.0  # rough σ: a lead beyond this is likely to be negligible
ROUGH_ENOUGH = 3.0  # rough windows do for a pattern whose risk is within e³ of the negligible


@inlined
def _bound_pattern(tables: Tables, work: Work, leads: Leads, out: Tails, pattern: int) -> None:
    for node in range(leads.quiet_na.shape[2]):
        for side in (LOW, HIGH):
            work.quiet_na[side, node] = leads.quiet_na[pattern, side, node]
            if not abs(work.quiet_na[side, node]) < LARGEST_NA:
                return
    deep = len(tables.knots_na) > 2
    for attempt in range(1 + deep):
        stray = find_windows(tables, work, attempt > 0)
        out.stray[pattern], risk = min(stray, 1.0), stray
        last, enough = attempt == deep, math.exp(tables.negligible_log_risk + ROUGH_ENOUGH)
        for rival in range(leads.nodes.shape[1]):
            out.need_na[pattern, rival] = math.inf
            if risk < (1.0 if last else enough):
                risk += math.exp(min(_bound_lead(tables, work, leads, out, pattern, rival), 0.0))
        if risk < enough:
            return


@inlined
def _bound_lead(tables: Tables, work: Work, leads: Leads, out: Tails, pattern: int, rival: int) -> float:
    """Returns the logarithm of the bound at the lead's aim."""
    nodes, weights, aim = (
        leads.nodes[pattern, rival],
        leads.weights[pattern, rival],
        leads.aim_na[pattern, rival],
    )
    top, sigma, error = len(tables.knots_na) - 1, 0.0, 0.0
    for summand, node in enumerate(nodes):
        sigma += abs(weights[summand]) * work.rough_sigma[node]
        error += abs(weights[summand]) * work.rough_error[node]
    sigmas = min(max(aim - error, 0.0) / max(sigma, LEAST_SIGMA_NA), tables.most_sigmas)
    rate = hazard(sigmas) / max(sigma, 1e-6 * (aim - error), LEAST_SIGMA_NA)
    need = error + 0.5 * rate * sigma * sigma
    out.rate[pattern, rival], out.need_na[pattern, rival], out.sigma_na[pattern, rival] = rate, need, sigma
    best, rate = rate * (need - aim), 0.0
    aim_focus(tables, work, 0.0, 1.0)
    if best > tables.negligible_log_risk and top > 0 and aim > FAR * sigma > 0:
        # One pass at the least rate that can make it negligible mostly does, and spares the tuning.
        probe = -2 * tables.negligible_log_risk / aim
        pull_back(tables, work, top, nodes, weights, probe)
        need = need_of(tables, work)
        if probe * (need - aim) < tables.negligible_log_risk:
            out.rate[pattern, rival], out.need_na[pattern, rival] = probe, need
            best = probe * (need - aim)
    for tuning in range(TUNINGS + 1):
        if best < tables.negligible_log_risk:
            break
        pull_back(tables, work, top, nodes, weights, rate)
        if not work.totals[LOSS] + math.sqrt(work.totals[VARIANCE]) < LARGEST_NA:
            break
        need = need_of(tables, work) if tuning else math.inf
        if tuning and rate * (need - aim) < best:
            out.rate[pattern, rival], out.need_na[pattern, rival], best = rate, need, rate * (need - aim)
            out.sigma_na[pattern, rival] = math.sqrt(work.totals[WIDENED])
        rate = _tuned(tables, work, aim - work.totals[LOSS] + 0.5 * rate * work.totals[WIDENED])
        aim_focus(tables, work, rate, 0.5 if tuning else 1.0)
    return best


@inlined
def _tuned(tables: Tables, work: Work, lead_na: float) -> float:
    """The rate for a lead of σ · y + harm · y², in a standard normal y."""
    lead_na, variance = max(lead_na, 0.0), work.totals[VARIANCE]
    slope_na = 0.5 * (math.sqrt(variance) + math.sqrt(variance + 4 * work.totals[MEAN_HARM] * lead_na))
    sigmas = hazard(min(lead_na / max(slope_na, LEAST_SIGMA_NA), tables.most_sigmas))
    return min(rate_for(work, sigmas), 1e6 * sigmas / max(lead_na, LEAST_SIGMA_NA))


def _entry_point(digest: int) -> Callable[..., int]:
    @entry_point
    def bound_tails(tables: Tables, work: Work, leads: Leads, out: Tails) -> int:
        """`out` must come filled with what is known without any work: infinite needs."""
        for pattern in range(len(leads.nodes)):
            _bound_pattern(tables, work, leads, out, pattern)
        return digest

    return bound_tails


bound_tails = _entry_point(source_digest(Path(__file__).parent, Path(__file__).parents[1]))
