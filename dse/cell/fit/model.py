"""Fit a `CellModel` to samples, and measure it on chips that the fit did not see."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dse.cell.fit.check import check
from dse.cell.fit.complete import completed
from dse.cell.fit.curve import Curves
from dse.cell.fit.residual import remainder_at_nodes, shared_scores, unseen_factors
from dse.cell.fit.sensitivity import DEGREE, MOST_DOMINANT, Ranking, chips_needed, rank
from dse.cell.model import CellModel, Stage, StageName, monomial_exponents, monomials
from dse.cell.samples import Samples
from dse.errors import DseError, warn

FORMS = ("piecewise", "paper")
HELD_OUT_EVERY = 5


def fit_model(
    samples: Samples,
    name: str,
    *,
    form: str = "piecewise",
    dominant: int | None = None,
    segments: int = 10,
    shared_symbols: int = 8,
    valid_sigma: float = 3.0,
    provenance: Mapping[str, Any] | None = None,
) -> CellModel:
    """The model of all samples. Its `quality["held_out"]` comes from a first fit, without every fifth chip.

    `segments` (a side) and `shared_symbols` are upper limits. The paper's form has one of each, and two
    dominant parameters. Otherwise their number follows from the variance explained, unless given.
    """
    if form not in FORMS:
        raise DseError(f"Unknown form '{form}'; choose {' or '.join(FORMS)}.")
    if form == "paper":
        dominant, segments, shared_symbols = dominant or 2, 1, 1
    if dominant is not None and not 1 <= dominant <= 6:
        raise DseError(f"A model has 1 to 6 dominant parameters, not {dominant}.")
    simulated = samples
    samples, assumptions = completed(samples)
    for assumption in assumptions:
        warn(assumption)
    held_out = samples.is_gaussian & (np.arange(len(samples.z)) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1)
    seen = samples.take(~held_out)
    if dominant is not None and len(seen.z) < chips_needed(min(dominant, len(samples.parameters))):
        raise DseError(
            f"Too few samples for the fit: {dominant} dominant parameters need about "
            f"{math.ceil(chips_needed(dominant) * 1.25)} process samples, and there are {len(samples.z)}."
        )
    most = max(
        count for count in range(2, MOST_DOMINANT + 1) if count == 2 or chips_needed(count) <= len(seen.z)
    )
    gaussian = seen.take(seen.is_gaussian)
    ranking = rank(_placed(gaussian, min(segments, 4), 1), gaussian.z, dominant, most)

    def fitted(part: Samples) -> CellModel:
        return _fit(part, ranking, name, form, segments, shared_symbols, valid_sigma)

    quality = {
        "chips": len(samples.z),
        "variance_explained": float(ranking.shares[ranking.dominant].sum()),
        "held_out": asdict(check(fitted(seen), simulated.take(held_out))),
        "assumptions": assumptions,
    }
    return replace(fitted(samples), quality=quality, provenance=dict(provenance or {}))


def _placed(samples: Samples, segments: int, terms: int) -> list[Curves]:
    """Each stage on as many segments as its points support."""
    stages = []
    for stage, points in samples.stages.items():
        fewest = min(len(rows) for rows in points.by_register().values())
        stages.append(Curves.place(stage, points, min(segments, max(1, fewest // (4 * terms)))))
    return stages


def _fit(
    samples: Samples, ranking: Ranking, name: str, form: str, segments: int, symbols: int, valid_sigma: float
) -> CellModel:
    exponents = monomial_exponents(len(ranking.dominant), DEGREE)
    terms = monomials(exponents, samples.z[:, ranking.dominant])
    placed = _placed(samples, segments, len(exponents))
    factors = unseen_factors(terms)
    errors = [curves.fit(terms)[1] for curves in placed]
    scores = shared_scores(placed, errors, factors, min(symbols, len(terms) // 12))
    stages: dict[StageName, Stage] = {}
    for curves in placed:
        values, error = curves.fit(np.hstack([terms, scores]))
        tables = curves.in_hinge_basis(values)
        stages[curves.stage] = Stage(
            *curves.hinges(),
            coefficients=tables[..., : len(exponents)],
            shared=tables[..., len(exponents) :],
            remainder=curves.in_hinge_basis(remainder_at_nodes(curves, error, factors, values[..., 0])),
            # A front that is cut off stays so, however hard its summing node is pulled down.
            range_na=(-math.inf if curves.stage == "hidden" else curves.nodes_na[0], curves.nodes_na[-1]),
        )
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
        valid_sigma=valid_sigma,
        sensitivity={samples.parameters[index].name: float(ranking.shares[index]) for index in order},
    )
