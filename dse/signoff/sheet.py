"""The sign-off sheet: what is proved, what was simulated, and what neither covers."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dse import __version__
from dse.cell import CellModel
from dse.network import Design
from dse.network.cost import cost
from dse.signoff.result import Simulation
from dse.verify import Verification, Yield


@dataclass(frozen=True, eq=False)
class Evidence:
    design: Design
    cell: CellModel
    data_name: str
    data_sha256: str
    verification: Verification
    proved_yield: Yield
    mismatch_yield: Yield | None  # None for a cell without mismatch data
    simulation: Simulation | None

    @property
    def hashes(self) -> dict[str, str]:
        known = {key: self.cell.provenance.get(f"{key}_sha256") for key in ("circuit", "kit", "samples")}
        own = {"design": self.design.sha256, "cell_model": self.cell.sha256, "patterns": self.data_sha256}
        return own | {key: str(value) for key, value in known.items() if value}


def sheet_text(evidence: Evidence, file_hashes: Mapping[str, str], missing: str | None) -> str:
    design, cell = evidence.design, evidence.cell
    paragraphs = [
        f"# Sign-off sheet: {_text(design.name)}",
        f"Network {design.architecture} on the cell {_text(cell.name)}, at a unit current of "
        f"{design.unit_current_na:g} nA. Written by dse {__version__}.",
        _cost(evidence),
        "## Proved",
        *_proved(evidence),
        "## Simulated",
        *_simulated(evidence),
        "## Covered by neither",
        "\n".join(f"- {line}" for line in _not_covered(evidence)),
        "## Hashes (SHA-256)",
        _table(["input", "hash"], ([name, _text(value)] for name, value in evidence.hashes.items())),
        _table(["file", "hash"], file_hashes.items()),
        *([_text(missing)] if missing else []),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _text(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*_\[\]<>|&#!~$:@])", r"\\\1", " ".join(text.split()))


def _table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def _cost(evidence: Evidence) -> str:
    found = cost(evidence.design, evidence.cell, evidence.verification.data)
    text = f"It has {found.weight_cells:,} weight cells and {found.bias_cells:,} bias cells."
    if found.power_uw is None:
        return text
    return (
        f"{text} Estimates, without registers, wiring, converters and bias generation: {found.transistors:,} "
        f"transistors, {found.area_um2:,.0f} µm² of gate, {found.power_uw:.3g} µW static."
    )


def _proved(evidence: Evidence) -> list[str]:
    result, bound = evidence.verification, evidence.proved_yield
    names = ", ".join(_text(parameter.name) for parameter in evidence.cell.parameters)
    rows = (
        [
            f"{level.sigma:g}σ",
            f"{level.coverage:.1%}",
            *(level.verified, level.falsified, level.unknown),
            f"{level.verified_accuracy:.1%}",
            "{:.1%} to {:.1%}".format(*level.interval),
        ]
        for level in result.levels
    )
    return [
        f"About the fitted cell model, without device mismatch, on {result.patterns} patterns of "
        f"{_text(evidence.data_name)}. Nominal accuracy is {result.nominal_accuracy:.1%}. A verified pattern "
        f"is classified correctly for every residual, on every chip with {names} within the level.",
        _table(
            ["level", "share of chips", "verified", "falsified", "unknown", "accuracy", "95 % interval"], rows
        ),
        f"Yield at an accuracy of {bound.target:.1%}, without mismatch: "
        f"from {bound.lower:.1%} to {bound.upper:.1%}.",
    ]


def _simulated(evidence: Evidence) -> list[str]:
    lines = []
    if (sampled := evidence.mismatch_yield) is not None:
        lines.append(
            f"On the model, by Monte Carlo over process and mismatch (statistical, not proved): a yield of "
            f"{sampled.estimate:.1%} at an accuracy of {sampled.target:.1%}, with a 95 % interval from "
            f"{sampled.lower:.1%} to {sampled.upper:.1%}."
        )
    if (recorded := evidence.design.provenance.get("signoff")) is not None:
        verdict = (
            {key: recorded.get(key) for key in ("verdict", "note")}
            if isinstance(recorded, dict)
            else recorded
        )
        lines.append(f"The design file records this sign-off from its sweep: {_text(json.dumps(verdict))}")
        if evidence.design.cell.sha256 != evidence.cell.sha256:
            lines.append("**That sign-off was made with another cell model than this package's.**")
    if (simulation := evidence.simulation) is None:
        return [*lines, "**This export ran no transistor-level simulation.** Add `--samples N` to run one."]
    rows = (
        [f"{level.sigma:g}σ", level.chips_in_box, f"{level.inside:.2%}", level.verified_but_misclassified]
        for level in simulation.levels
    )
    lines += [
        f"At transistor level: {len(simulation.z)} chips over all process parameters, without mismatch, "
        f"on {len(simulation.patterns)} patterns, the verified ones of least margin first. Accuracy is "
        f"{simulation.accuracies.mean():.1%} on average and {simulation.accuracies.min():.1%} at worst; "
        f"{simulation.unconverged} sample(s) did not converge.",
        _table(["level", "chips in the box", "outputs inside the enclosure", "verified, yet wrong"], rows),
    ]
    if simulation.contradictions:
        lines.append("**Simulation contradicts the proof. Do not tape this design out.**")
    elif not simulation.checks_a_verdict:
        lines.append(
            "**This does not test the proof: no verified pattern was solved on a chip inside the box.**"
        )
    return lines


def _not_covered(evidence: Evidence) -> list[str]:
    cell = evidence.cell
    proved_sigma = min(cell.valid_sigma, max(level.sigma for level in evidence.verification.levels))
    lines = [
        f"Chips with a dominant parameter beyond {proved_sigma:g}σ, and residuals past the fitted bound.",
        "Other patterns than these; the interval says what to expect from the same source.",
        "Other temperatures and supplies than the model's; `dse simulate --corners` samples them.",
        "Noise, settling time, ageing, layout parasitics and gradients across the die.",
        "Registers, input converters, rails, reference currents and the output comparator: all are ideal.",
    ]
    if not cell.has_mismatch:
        lines.append(
            "Device mismatch: this cell model has no data on it, so every figure here leaves it out."
        )
    if cell.bias is None:
        lines.append("The bias cells: this cell model has none, so biases are ideal.")
    return lines
