"""Measure a model against samples."""

from dataclasses import dataclass

import numpy as np

from dse.cell.fit.samples import Samples
from dse.cell.model import CellModel, monomials
from dse.errors import DseError


@dataclass(frozen=True)
class FitCheck:
    """Over the chips inside the model's box, and their points inside its valid range."""

    chips: int
    points: int
    inside: float  # share of the points that the model, at the chip's own z, encloses
    rms_error_na: float  # of the polynomial alone
    max_error_na: float
    rms_spread_na: float  # of the points around the nominal chip


def check(
    model: CellModel, samples: Samples, sigma: float | None = None, size: str | None = None
) -> FitCheck:
    names = [parameter.name for parameter in samples.parameters]
    z = samples.z[:, [names.index(parameter.name) for parameter in model.parameters]]
    in_box = (np.abs(z) - model.radius(sigma or model.valid_sigma)).max(axis=1) <= 1e-12
    if not in_box.any():
        raise DseError(
            "No process sample lies inside the model's box; check the stated nominal values and σ."
        )
    terms = monomials(model.exponents, z)
    rows_of = []
    for name, all_points in samples.stages.items():
        stage, currents = model.stage(name, size), all_points.i_in_na
        low, high = stage.range_na
        points = all_points.take(in_box[all_points.chip] & (currents >= low) & (currents <= high))
        for register, rows in points.by_register().items():
            basis, measured = stage.basis(points.i_in_na[rows]), points.i_out_na[rows]
            curves = basis @ stage.coefficients[register]
            error = measured - (curves * terms[points.chip[rows]]).sum(axis=1)
            radius = np.abs(basis @ stage.shared[register]).sum(axis=1) + basis @ stage.remainder[register]
            rows_of.append(np.stack([np.abs(error), radius, measured - curves[:, 0]]))
    error, radius, spread = np.hstack(rows_of)
    return FitCheck(
        chips=int(in_box.sum()),
        points=len(error),
        inside=float(np.mean(error <= radius)),
        rms_error_na=float(np.sqrt(np.mean(error**2))),
        max_error_na=float(error.max()),
        rms_spread_na=float(np.sqrt(np.mean(spread**2))),
    )
