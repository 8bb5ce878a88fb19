"""Fits a model to exports, and limits it to what they cover."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dse.arrays import check_number
from dse.cell.fit import fit_model
from dse.cell.model import SUPPLY, TEMPERATURE, CellModel, StageName
from dse.cell.table.columns import FAN_OUT, Export, read_export
from dse.cell.table.mismatch import mismatch_of
from dse.cell.table.parameters import no_parameters
from dse.cell.table.samples import reach_sigma, samples_of
from dse.data.readers import Table
from dse.errors import DseError, suggest, warn

USUAL_SIGMA = 3.0


def model_from_tables(
    table: Table,
    mismatch: Table | None,
    name: str,
    *,
    form: str,
    dominant: int | None,
    stated: Mapping[str, tuple[float, float]],
    valid_sigma: float | None,
    fan_out: int | None,
    provenance: Mapping[str, Any],
) -> CellModel:
    """`stated` (nominal, σ), `valid_sigma` and `fan_out` are the user's word, and are recorded as that."""
    if valid_sigma is not None:
        check_number(valid_sigma, "the valid σ", above=0.0)
    if fan_out is not None and fan_out < 1:
        raise DseError(f"A fan-out is a whole number from 1 up, not {fan_out}.")
    export = read_export(table, stated)
    for column in stated:
        if column not in export.others:
            raise DseError(
                f"{export.origin} has no parameter column '{column}'. {suggest(column, export.others)}"
            )
    left_out = no_parameters(export, stated)
    for column, reason in left_out.items():
        warn(
            f"The column '{column}' {reason}, so it is no process parameter. If it is, state it: --parameter."
        )
    samples = samples_of(export, [column for column in export.others if column not in left_out], stated)
    model = fit_model(samples, name, form=form, dominant=dominant, valid_sigma=valid_sigma or USUAL_SIGMA)

    reach = reach_sigma(samples, model.process)
    caveats = _range_caveats(reach, valid_sigma)
    fan_outs, notes = _fan_outs(export, fan_out)
    stages = {stage: replace(model.stage(stage), fan_out=fan_outs[stage]) for stage in samples.stages}
    model = replace(model, valid_sigma=valid_sigma or reach, **_nominal_conditions(export))
    if mismatch is not None:
        tables, assumed = mismatch_of(read_export(mismatch), model, list(stages))
        stages = {stage: replace(stages[stage], mismatch=tables[stage]) for stage in stages}
        caveats += assumed
    for caveat in caveats:
        warn(caveat)
    first = stages.get("input") or replace(stages["hidden"], range_na=model.input.range_na)
    said = {"valid_sigma": valid_sigma, "fan_out": fan_out, "parameters": dict(stated)}
    record = {
        "samples_reach_sigma": reach,
        "stated_by_user": {key: value for key, value in said.items() if value},
        "columns_left_out": left_out,
    }
    return replace(
        model,
        input=first,
        hidden=stages["hidden"],
        bias=stages.get("bias"),
        quality={**model.quality, "assumptions": [*model.quality["assumptions"], *caveats, *notes]},
        provenance={**provenance, **{key: value for key, value in record.items() if value != {}}},
    )


def _range_caveats(reach: float, stated: float | None) -> list[str]:
    if stated is not None:
        beyond = (
            f"The model is valid to {stated:g}σ on its user's word: its samples reach {max(reach, 0):g}σ."
        )
        return [beyond] if stated > reach else []
    if reach <= 0:
        raise DseError(
            "The samples do not surround the nominal chip, in every stage and at each end of the conditions. "
            "Check the stated nominal values and σ, and that no two parameter columns move together."
        )
    short = (
        f"The samples reach {reach:g}σ, so the model is valid to {reach:g}σ, and nothing is verified beyond. "
        "Add samples further out, or state a range that you know to hold with --valid-sigma."
    )
    return [short] if reach < USUAL_SIGMA else []


def _fan_outs(export: Export, stated: int | None) -> tuple[dict[StageName, int | None], list[str]]:
    """The most cells on a front that each stage covers, and what is assumed for that."""
    values, stages = export.condition(FAN_OUT), export.stages()
    if stated is not None:
        return dict.fromkeys(stages, stated), [
            f"It covers 1 to {stated} cells on a front on its user's word."
        ]
    if values is None:
        return dict.fromkeys(stages), [
            "The samples give no fan-out: a front is assumed to drive any number of cells alike. "
            "Add a fan_out column, or state it with --fan-out."
        ]
    least = max(values[rows].min() for rows, _ in stages.values())
    notes = [f"A front with fewer than {least:g} cells is assumed to be like one with {least:g}."]
    return {stage: int(values[rows].max()) for stage, (rows, _) in stages.items()}, notes * bool(least > 1)


def _nominal_conditions(export: Export) -> dict[str, Any]:
    """The middle of the supply's range, and the temperature if there is only one."""
    found = {}
    if (supply := export.condition(SUPPLY)) is not None:
        found[SUPPLY] = round(float(supply.min() + supply.max()) / 2, 12)
    if (temperature := export.condition(TEMPERATURE)) is not None and temperature.min() == temperature.max():
        found[TEMPERATURE] = float(temperature[0])
    return found
