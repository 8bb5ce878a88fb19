"""Fit a `CellModel` to samples, and measure it on chips that the fit did not see."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dse.arrays import Floats, Ints
from dse.cell.fit.check import check
from dse.cell.fit.complete import completed
from dse.cell.fit.curve import Curves, rounded
from dse.cell.fit.residual import remainder_at_nodes, shared_scores
from dse.cell.fit.samples import Samples
from dse.cell.fit.sensitivity import DEGREE, MOST_DOMINANT, Ranking, chips_needed, rank, useful_exponents
from dse.cell.fit.tables import rising
from dse.cell.model import CODES_PER_UNIT, CellModel, Stage, StageName, monomial_exponents, monomials
from dse.errors import DseError, warn

FORMS = ("piecewise", "paper")
HELD_OUT_EVERY = 5
PROBED_CHIPS = 20


# Many small solves: BLAS threads only wait for each other, a hundredfold so on a busy machine.
@threadpool_limits.wrap(limits=1)
def fit_model(
    samples: Samples,
    name: str,
    *,
    form: str = "piecewise",
    dominant: int | None = None,
    ranking: Ranking | None = None,
    segments: int | Mapping[StageName, int] = 10,
    shared_symbols: int = 8,
    valid_sigma: float = 3.0,
    provenance: Mapping[str, Any] | None = None,
    exponents: Ints | None = None,
) -> CellModel:
    """The model of all samples. Its `quality["held_out"]` comes from a first fit, without every fifth chip.

    `segments` (a side) and `shared_symbols` are upper limits. The paper's form has one of each, and two
    dominant parameters. Otherwise their number follows from the variance explained, unless it is given,
    or a `ranking` from other samples is. The polynomial is a cubic; with conditions it has the monomials that
    explain most, unless `exponents` names them.
    """
    check_form(form, dominant)
    if form == "paper":
        dominant, segments, shared_symbols = dominant or 2, 1, 1
    simulated = samples
    samples, assumptions = completed(samples)
    for assumption in assumptions:
        warn(assumption)
    held_out = samples.is_gaussian & (np.arange(len(samples.z)) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1)
    seen = samples.take(~held_out)
    if dominant is not None and len(seen.z) < chips_needed(
        min(dominant, len(samples.parameters) - samples.conditions)
    ):
        raise DseError(
            f"Too few samples for the fit: {dominant} dominant parameters need about "
            f"{math.ceil(chips_needed(dominant) * 1.25)} process samples, and there are {len(samples.z)}."
        )
    ranked = ranking or rank_parameters(seen.take(seen.is_gaussian), dominant, len(seen.z))

    def fitted(part: Samples) -> CellModel:
        return _fit(part, ranked, name, form, segments, shared_symbols, valid_sigma, exponents)

    unseen = simulated.take(held_out)
    quality = {
        "chips": len(samples.z),
        "variance_explained": float(ranked.shares[ranked.dominant].sum()),
        "held_out": asdict(check(fitted(seen), unseen)),
        "assumptions": assumptions,
        **_probe(unseen, ranked.dominant),
    }
    return replace(fitted(samples), quality=quality, provenance=dict(provenance or {}))


def check_form(form: str, dominant: int | None) -> None:
    if form not in FORMS:
        raise DseError(f"Unknown form '{form}'; choose {' or '.join(FORMS)}.")
    if dominant is not None and not 1 <= dominant <= 6:
        raise DseError(f"A model has 1 to 6 dominant parameters, not {dominant}.")


def rank_parameters(gaussian: Samples, dominant: int | None, chips_to_fit: int) -> Ranking:
    """Without `dominant`, no more parameters are chosen than a fit to `chips_to_fit` chips can carry."""
    most = max(n for n in range(2, MOST_DOMINANT + 1) if n == 2 or chips_needed(n) <= chips_to_fit)
    return rank(_placed(gaussian, 4, 1), gaussian.z, dominant, most, gaussian.conditions)


def _probe(samples: Samples, dominant: list[int]) -> dict[str, Any]:
    """Simulated curves of a weight of 1, for a plot of the fit; nothing if the chips share no currents."""
    points = samples.stages["hidden"]
    points = points.take((points.register == CODES_PER_UNIT) & (points.chip < PROBED_CHIPS))
    currents, column = np.unique(points.i_in_na, return_inverse=True)
    table = np.full((min(len(samples.z), PROBED_CHIPS), len(currents)), np.nan)
    table[points.chip, column] = points.i_out_na
    if not table.size or np.isnan(table).any():
        return {}
    arrays = {"i_in_na": currents, "z": samples.z[: len(table), dominant], "i_out_na": table}
    plain = {key: rounded(values).tolist() for key, values in arrays.items()}
    return {"probe": {"stage": "hidden", "code": CODES_PER_UNIT, **plain}}


def _placed(samples: Samples, segments: int | Mapping[StageName, int], terms: int) -> list[Curves]:
    """Each stage on as many segments as its points support."""
    stages = []
    for stage, points in samples.stages.items():
        fewest = min(len(rows) for rows in points.by_register().values())
        most = segments if isinstance(segments, int) else segments[stage]
        for count in range(min(most, max(1, fewest // (4 * terms))), 0, -1):
            curves = Curves.place(stage, points, count, samples.knee_na)
            if curves.sparsest >= 2 * terms:
                break
        stages.append(curves)
    return stages


@threadpool_limits.wrap(limits=1)
def fit_stages(
    placed: Sequence[Curves], terms: Floats, symbols: int, loads: Floats | None = None
) -> dict[StageName, Stage]:
    """On the chips' `terms` (chip, monomial), with up to so many shared symbols."""
    errors = [curves.fit(terms)[1] for curves in placed]
    scores = shared_scores(placed, errors, terms, min(symbols, len(terms) // 12), loads)
    stages: dict[StageName, Stage] = {}
    for curves in placed:
        values, error = curves.fit(np.hstack([terms, scores]))
        tables, remainder = (
            curves.in_hinge_basis(values),
            remainder_at_nodes(curves, error, terms, values[..., 0]),
        )
        stages[curves.stage] = Stage(
            *curves.hinges(),
            coefficients=tables[..., : terms.shape[1]],
            shared=tables[..., terms.shape[1] :],
            remainder=rising(curves.in_hinge_basis(remainder), curves.hinges()[1]),
            # A front that is cut off stays so, however hard its summing node is pulled down.
            range_na=(-math.inf if curves.stage == "hidden" else curves.nodes_na[0], curves.nodes_na[-1]),
        )
    return stages


def _fit(
    samples: Samples,
    ranking: Ranking,
    name: str,
    form: str,
    segments: int | Mapping[StageName, int],
    symbols: int,
    valid_sigma: float,
    exponents: Ints | None,
) -> CellModel:
    z = samples.z[:, ranking.dominant]
    if exponents is None and samples.conditions:
        exponents = useful_exponents(_placed(samples, 4, 1), z)
    elif exponents is None:
        exponents = monomial_exponents(z.shape[1], DEGREE)
    terms = monomials(exponents, z)
    stages = fit_stages(_placed(samples, segments, len(exponents)), terms, symbols, samples.loads)
    hidden = stages["hidden"]
    order = [*ranking.dominant, *(i for i in np.argsort(-ranking.shares) if i not in ranking.dominant)]
    return CellModel(
        name=name,
        form=form,
        parameters=tuple(samples.parameters[index] for index in ranking.dominant),
        exponents=exponents,
        input=stages.get("input") or replace(hidden, range_na=(0.0, hidden.range_na[1])),
        hidden=hidden,
        bias=stages.get("bias"),
        digital=stages.get("digital"),
        valid_sigma=valid_sigma,
        sensitivity={samples.parameters[index].name: float(ranking.shares[index]) for index in order},
    )
