"""Fit a cell model to another simulator's samples."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dse import __version__
from dse.cell import CellModel
from dse.cell.table import model_from_tables
from dse.data.readers import Table, read_table
from dse.files import PathLike


def fit_cell(
    samples: PathLike,
    *,
    name: str | None = None,
    form: str = "piecewise",
    dominant: int | None = None,
    parameters: Mapping[str, tuple[float, float]] | None = None,
    mismatch: PathLike | None = None,
    valid_sigma: float | None = None,
    fan_out: int | None = None,
    drop: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> CellModel:
    """The model of a cell that another simulator has sampled. docs/cells.md describes the tables.

    Args:
        samples: A table with the columns code, i_in_na, i_out_na and one per process parameter. It may
            have stage, sample, temperature_c, supply_v and fan_out too.
        name: The cell's name. Default: that of the file.
        form: "piecewise" or "paper".
        dominant: How many process parameters the model has. Default: as the variance asks.
        parameters: (nominal, σ) by column. The others take their samples' mean and deviation.
        mismatch: A table of mismatch draws. Without it, every figure from the model leaves mismatch out.
        valid_sigma: How far the model holds, on your word. Default: as far as the samples reach.
        fan_out: The most cells on a front for which it holds, on your word. Default: the column's largest.
        drop: Columns of `samples` to leave out, of both tables.
        encoding: The files' encoding. Default: detected.
        decimal: Their decimal mark, "." or ",". Default: detected.
        sheet: The sheet of `samples`, if it is a workbook.
    """
    table = read_table(samples, encoding=encoding, decimal=decimal, sheet=sheet)
    dropped = [table.find(column) for column in drop]
    provenance: dict[str, Any] = {"command": "dse cell fit", **_record("samples", Path(samples))}
    draws = None
    if mismatch is not None:
        draws = _without(read_table(mismatch, encoding=encoding, decimal=decimal), dropped)
        provenance |= _record("mismatch_samples", Path(mismatch))
    if dropped:
        provenance["columns_dropped"] = dropped
    provenance |= {"dse": __version__, "created": datetime.now(UTC).isoformat(timespec="seconds")}
    return model_from_tables(
        _without(table, dropped),
        draws,
        name or Path(samples).stem,
        form=form,
        dominant=dominant,
        stated=parameters or {},
        valid_sigma=valid_sigma,
        fan_out=fan_out,
        provenance=provenance,
    )


def _without(table: Table, columns: Sequence[str]) -> Table:
    return replace(table, cells={name: cells for name, cells in table.cells.items() if name not in columns})


def _record(key: str, path: Path) -> dict[str, str]:
    with path.open("rb") as stream:
        return {key: path.name, f"{key}_sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
