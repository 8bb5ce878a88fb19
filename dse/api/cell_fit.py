"""Fit a cell model to another simulator's samples."""

import hashlib
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

from dse import __version__
from dse.cell import CellModel
from dse.cell.fit import fit_model
from dse.cell.table import samples_from_table
from dse.data.readers import read_table
from dse.files import PathLike


def fit_cell(
    samples: PathLike,
    *,
    name: str | None = None,
    form: str = "piecewise",
    dominant: int | None = None,
    parameters: Mapping[str, tuple[float, float]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> CellModel:
    """The model of a table with the columns code, i_in_na, i_out_na and one per process parameter.

    `parameters` states (nominal, σ) by column; the others take their samples' mean and deviation.
    """
    path = Path(samples)
    table = read_table(path, encoding=encoding, decimal=decimal, sheet=sheet)
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    provenance = {
        "command": "dse cell fit",
        "samples": path.name,
        "samples_sha256": digest,
        "dse": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    points = samples_from_table(table, os.fspath(samples), parameters or {})
    return fit_model(points, name or path.stem, form=form, dominant=dominant, provenance=provenance)
