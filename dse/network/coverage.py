"""What of a design lies outside its cell model's samples, whatever the pattern."""

import math

from dse.cell.circuit.build import FULL
from dse.cell.model import CellModel
from dse.cell.periphery import PART_NA
from dse.cell.stage import BIAS_FAN_OUT
from dse.network.design import Design
from dse.network.loads import front_loads
from dse.network.wiring import Wiring, wire

MEASURED, ESTIMATED = "measured_period", "estimated_period_us"  # keys of a design's provenance


def uncovered(design: Design, cell: CellModel) -> list[str]:
    """A sentence for each reason why nothing of `design` can be verified on `cell`; none if it can."""
    wirings = wire(design)
    reasons = [
        f"Layer {layer} {reason}."
        for layer, wiring in enumerate(wirings, 1)
        for reason in _reasons(wiring, cell)
    ]
    return reasons + (_of_periphery(design, cell, wirings[0]) if cell.periphery else [])


def _of_periphery(design: Design, cell: CellModel, first: Wiring) -> list[str]:
    reasons, model = [], f"the cell model '{cell.name}'"
    if not first.mirror.exact:
        reasons.append(
            f"Its reference currents are no whole multiples of {PART_NA[0]:g} nA or more, so the mirror of "
            f"{model} cannot make them. Use a larger unit current, fewer input bits or another bias_step."
        )
    periphery = cell.periphery_of(design.layers[-1].cell_size)
    if periphery and design.outputs > (most := periphery.most_classes):
        reasons.append(f"It has {design.outputs} outputs, but the decision of {model} covers {most}.")
    measured = design.provenance.get(MEASURED)
    least_us = measured.get("period_us") if isinstance(measured, dict) else design.provenance.get(ESTIMATED)
    if design.period_us and isinstance(least_us, int | float) and design.period_us < least_us:
        how = "measured" if measured else "estimated"
        reasons.append(f"Its period is {design.period_us:g} µs, but it was {how} to need {least_us:g} µs.")
    if design.threshold:
        reasons.append(f"Its threshold is {design.threshold:g}, but {model} compares a single output with 0.")
    return reasons


def _reasons(wiring: Wiring, cell: CellModel) -> list[str]:
    reasons, model = [], f"the cell model '{cell.name}'"
    stage = cell.stage(wiring.stage, wiring.size)
    cells = math.ceil(front_loads(stage, wiring).max(initial=0)) if wiring.line_na else wiring.fan_out
    fan_outs = [("cells", cells, stage)]
    if max(wiring.line_na, default=0.0) > stage.range_na[1]:
        reasons.append(
            f"gives its highest bit a reference current of {max(wiring.line_na):g} nA, but {model} "
            f"covers up to {stage.range_na[1]:g} nA"
        )
    builds = {wiring.build}
    if wiring.bias_register is not None and cell.bias is not None:
        bias = cell.stage("bias", wiring.size)
        fan_outs.append(("bias cells", min(wiring.outputs, BIAS_FAN_OUT), bias))
        builds.add(wiring.bias_build)
        low, high = bias.range_na
        if not low <= wiring.bias_reference_na <= high:
            reasons.append(
                f"gives its bias cells a reference current of {wiring.bias_reference_na:g} nA, but {model} "
                f"covers {low:g} to {high:g} nA"
            )
    reasons += [
        f"has {count} {what} on one front, but {model} covers a fan-out of {stage.fan_out}"
        for what, count, stage in fan_outs
        if stage.fan_out is not None and count > stage.fan_out
    ]
    if builds != {FULL} and not cell.covers_builds:
        kind = "wired weights" if wiring.storage == "wired" else "cells with fewer branches"
        reasons.append(f"has {kind}, but the samples of {model} are of whole cells only")
    if wiring.storage != "wired" and not cell.covers_switches:
        reasons.append(f"has weights that are not wired, but {model} covers wired ones only")
    return reasons
