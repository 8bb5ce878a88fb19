"""The description of a design as tables and sentences, so that `dse show` and the page say the same."""

from collections.abc import Mapping
from typing import Any

PART_TITLES = {
    "fronts": "fronts",
    "cells": "cells",
    "bias_fronts": "bias fronts",
    "bias_cells": "bias cells",
    "generator": "bias generator",
    "references": "reference mirror",
    "inputs": "inputs",
    "decision": "decision",
    "latches": "latches",
}
STORAGE_TITLES = {
    "latch": "in latches, so they can be reprogrammed",
    "wired": "wired, so each cell has only what its code uses",
    None: "in external registers, which are not counted",
}
Description = Mapping[str, Any]  # from `dse.chip.description.describe`
Rows = list[list[str]]  # the headings, then a row each


def layer_rows(design: Description) -> Rows:
    heads = {
        "layer": "layer",
        "kind": "kind",
        "inputs": "inputs",
        "outputs": "outputs",
        "stage": "stage",
        "size": "size",
        "weight_bits": "weight\nbits",
        "bias_bits": "bias\nbits",
        "fan_out": "fan\nout",
        "fan_in": "fan\nin",
    }
    keys = [key for key in heads if any(layer[key] is not None for layer in design["layers"])]
    rows = [["–" if layer[key] is None else str(layer[key]) for key in keys] for layer in design["layers"]]
    return [[heads[key] for key in keys], *rows]


def cost_rows(design: Description) -> Rows:
    """A row for each kind of part in each layer, and one for the whole chip."""
    heads = {
        "transistors": "tran-\nsistors",
        "area_um2": "gate\nµm²",
        "chip_area_um2": "chip\nµm²",
        "power_uw": "power\nµW",
    }
    keys = [key for key in heads if design[key] is not None]
    shared = [key for key in keys if key in ("chip_area_um2", "power_uw") and design[key]]

    def figures(part: Description) -> list[str]:
        cells = []
        for key in keys:
            cells.append(f"{part[key]:,}" if key == "transistors" else _number(part[key]))
            cells += [f"{100 * part[key] / design[key]:.0f} %"] if key in shared else []
        return cells

    rows = [
        [str(layer["layer"]), PART_TITLES[name], f"{part['count']:,}", *figures(part)]
        for layer in [*design["layers"], {"layer": "", "parts": design.get("periphery", {})}]
        for name, part in layer["parts"].items()
    ]
    titles = [title for key in keys for title in [heads[key], "share"][: 1 + (key in shared)]]
    return [["layer", "part", "count", *titles], *rows, ["all", "", "", *figures(design)]]


def sentences(design: Description) -> list[str]:
    """What the tables leave to say."""
    lines = [
        f"The unit current is {design['unit_current_na']:g} nA. "
        f"The weights are {STORAGE_TITLES[design['storage']]}."
    ]
    if whole := "pins" in design:
        kinds, bits = [pin["kind"] for pin in design["pins"]], design["input_bits"]
        inputs = "currents" if bits == "analog" else f"words of {bits} bit" + "s" * (bits > 1)
        lines.append(
            f"It is a whole chip with {kinds.count('analog')} analog and {kinds.count('digital')} digital "
            f"pins. Its inputs are {inputs}, and it takes a reference of "
            f"{_number(design['reference_na'] / 1000)} µA."
        )
    if parts := design["chip_area_parts_um2"]:
        shares = {name: f"{_number(area)} µm²" for name, area in parts.items()}
        latches = f", {shares['storage']} for {design['latches']:,} latches" if design["latches"] else ""
        latches += f", {shares['rim']} for the guard ring and the ends of rows" if "rim" in shares else ""
        lines.append(
            f"Chip area, estimated: {shares['transistors']} of transistors, {shares['passives']} of "
            f"capacitors and resistors{latches}. It leaves out "
            + ("pads." if whole or "rim" in shares else "routing, converters and pads.")
        )
        devices = ", ".join(f"{count:,} {name}" for name, count in design["device_counts"].items())
        lines.append(f"The netlist has {design['devices']:,} devices: {devices}.")
    if design["power_uw"] is not None:
        lines.append(f"Power is static, on the nominal chip: the mean over {design['patterns']:,} patterns.")
    if design["period_us"] is not None:
        energy = "" if design["energy_nj"] is None else f", and takes {_number(design['energy_nj'])} nJ"
        lines.append(f"The class is read after a period of {_number(design['period_us'])} µs{energy}.")
    elif design["latency_us"] is not None and design["energy_nj"] is not None:
        lines.append(
            f"Estimated for one classification: {_number(design['latency_us'])} µs and "
            f"{_number(design['energy_nj'])} nJ."
        )
    lines += [f"Nothing can be verified. {reason}" for reason in design["uncovered"]]
    return lines + list(design["notes"])


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
