"""Samples from another simulator's table: a row per simulated point."""

from collections.abc import Mapping
from typing import get_args

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import BIAS_BITS, WEIGHT_BITS, Parameter, StageName, to_register
from dse.cell.samples import Points, Samples
from dse.data.readers import Table
from dse.errors import DseError, suggest, warn

REQUIRED = ("code", "i_in_na", "i_out_na")
OPTIONAL = ("sample", "stage")


def samples_from_table(table: Table, origin: str, stated: Mapping[str, tuple[float, float]]) -> Samples:
    """`stated` gives (nominal, σ) of parameters; the others take their samples' mean and deviation."""
    columns = {name.casefold(): name for name in table.columns}
    for name in REQUIRED:
        if name not in columns:
            raise DseError(f"{origin} has no column '{name}'; its columns are {', '.join(table.columns)}.")
    names = [name for name in table.columns if name.casefold() not in REQUIRED + OPTIONAL]
    if not names:
        raise DseError(f"{origin} has no process parameter: it needs a column for each one that varies.")
    for name in stated:
        if name not in names:
            raise DseError(f"{origin} has no parameter column '{name}'. {suggest(name, names)}")
    values, chip = _chips(np.stack([table.numbers(name) for name in names], axis=1))
    parameters = _parameters(names, values, stated, origin)
    z = (values - [p.nominal for p in parameters]) / [p.sigma for p in parameters]

    code, i_in_na, i_out_na = (table.numbers(columns[name]) for name in REQUIRED)
    texts = table.texts(columns["stage"]) if "stage" in columns else ["hidden"] * len(code)
    stage_of = np.array([text.strip().casefold() for text in texts])
    if unknown := sorted(set(stage_of.tolist()) - set(get_args(StageName))):
        raise DseError(f"{origin} has the stage '{unknown[0]}'; a stage is input, hidden or bias.")
    stages: dict[StageName, Points] = {}
    for stage in get_args(StageName):
        rows, bits = stage_of == stage, BIAS_BITS if stage == "bias" else WEIGHT_BITS
        most = (1 << (bits - 1)) - 1
        if (wrong := rows & ((code != np.round(code)) | (np.abs(code) > most))).any():
            raise DseError(
                f"{origin} has the code {code[wrong][0]:g}; codes are whole, from -{most} to {most}."
            )
        if rows.any():
            stages[stage] = Points(chip[rows], to_register(code[rows], bits), i_in_na[rows], i_out_na[rows])
    return Samples(parameters, z, stages)


def _chips(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct process samples (chip, parameter), and each row's chip, whatever the rows' order."""
    rows = np.ascontiguousarray(rows + 0.0)
    _, first, chip = np.unique(
        rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    return rows[first], chip


def _parameters(
    names: list[str], values: Floats, stated: Mapping[str, tuple[float, float]], origin: str
) -> tuple[Parameter, ...]:
    parameters = []
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) == 0 and len(values) > 1:
            raise DseError(f"The parameter column '{name}' of {origin} is constant; remove it, or vary it.")
        if len(values) == 1:
            raise DseError(f"Too few samples for the fit: every parameter column of {origin} is constant.")
        nominal, sigma = stated.get(name) or (float(column.mean()), float(column.std(ddof=1)))
        parameters.append(Parameter(name, nominal, sigma))
        low, high = (column.min() - nominal) / sigma, (column.max() - nominal) / sigma
        if name in stated and (low > -1 or high < 1):
            warn(
                f"The samples of '{name}' only span {low:+.2g} to {high:+.2g} of the stated σ, so proofs "
                "would extrapolate. Check the nominal value and σ, which is absolute, or add samples."
            )
    return tuple(parameters)
