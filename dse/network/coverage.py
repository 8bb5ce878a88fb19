"""What of a design lies outside its cell model's samples, whatever the pattern."""

from dse.cell.circuit.build import FULL
from dse.cell.model import CellModel
from dse.cell.stage import BIAS_FAN_OUT
from dse.network.design import Design
from dse.network.wiring import Wiring, wire


def uncovered(design: Design, cell: CellModel) -> list[str]:
    """A sentence for each reason why nothing of `design` can be verified on `cell`; none if it can."""
    return [
        f"Layer {layer} {reason}."
        for layer, wiring in enumerate(wire(design), 1)
        for reason in _reasons(wiring, cell)
    ]


def _reasons(wiring: Wiring, cell: CellModel) -> list[str]:
    reasons, model = [], f"the cell model '{cell.name}'"
    fan_outs = [("cells", wiring.fan_out, cell.stage(wiring.stage, wiring.size))]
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
