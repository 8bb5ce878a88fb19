"""The sign-off sheet: what is proved, what was simulated, what is estimated, and what none of them covers."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from dse import __version__
from dse.cell import CellModel
from dse.cell.circuit.placing import circuit_of
from dse.cell.conditions import conditions_text
from dse.cell.quantities import REFERENCE_ERROR, SOURCE_DROP, TOLERANCES, span_text
from dse.chip.cost import breakdown, hardware_of, summed
from dse.chip.description_text import PART_TITLES
from dse.chip.netlist import CHIP
from dse.chip.periphery import AROUND
from dse.errors import printable
from dse.network import wire
from dse.network.coverage import MEASURED, uncovered
from dse.scoring.scorer import Scorer
from dse.signoff.dossier import Dossier
from dse.signoff.handover import TOP
from dse.signoff.history import failed_checks
from dse.signoff.pins import pins_of
from dse.signoff.result import Simulation
from dse.signoff.timing_result import Timing
from dse.verify import Verification

_STORAGE = {
    None: "Weights are in external registers, which are not part of the chip.",
    "latch": "Weights are in latches, which count in the chip area. The netlists tie the bits to rails.",
    "wired": "Weights are wired, and cannot be changed on the chip.",
}
_LOADED = "Weights are in latches, which are loaded serially after each power-up."


def sheet_text(dossier: Dossier, file_hashes: Mapping[str, str], missing: str | None) -> str:
    paragraphs = [
        f"# Sign-off sheet: {_text(dossier.scorer.design.name)}",
        *_verdict(dossier),
        *_decision(dossier),
        "## The chip",
        *_chip(dossier.scorer),
        *_pins(dossier),
        "## Requirements for the layout",
        *_requirements(dossier.scorer.cell),
        *_layout(dossier),
        "## Proved",
        *_proved(dossier),
        "## Simulated",
        *_simulated(dossier),
        "## Covered by neither",
        "\n".join(f"- {line}" for line in _not_covered(dossier)),
        "## Hashes (SHA-256)",
        _table(["input", "hash"], ([name, _text(value)] for name, value in dossier.hashes.items())),
        _table(["file", "hash"], file_hashes.items()),
        *([_text(missing)] if missing else []),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _text(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*_\[\]<>|&#!~$:@])", r"\\\1", printable(" ".join(text.split())))


def _table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def _at_least(share: float) -> str:
    """A proved share is never rounded up."""
    return f"{math.floor(share * 1000 + 1e-9) / 1000:.1%}"


def _verdict(dossier: Dossier) -> list[str]:
    scorer = dossier.scorer
    level = scorer.proof(scorer.cell.has_mismatch).levels[-1]
    sampled = scorer.sampled_yield(mismatch=True) if scorer.cell.has_mismatch else None
    accuracy = f"{_at_least(level.verified_accuracy)} of the patterns are verified"
    if sampled is None or sampled.proved_lower is None:
        bound = scorer.proved_yield
        lead = (
            f"**This cell model has no mismatch data, so nothing here includes mismatch.** Without it, "
            f"{accuracy} at {level.sigma:g}σ, and at least {_at_least(bound.lower)} of the chips are proved "
            f"to reach an accuracy of {bound.target:.1%}."
        )
    else:
        lead = (
            f"**{accuracy} with mismatch at {level.sigma:g}σ. At least {_at_least(sampled.proved_lower)} of "
            f"the chips are proved to reach an accuracy of {sampled.target:.1%}.**"
        )
    faults = failed_checks(dossier.simulation) if dossier.simulation else []
    faults = faults or [check.result for check in dossier.checks if check.failed]
    faults += dossier.layout.faults if dossier.layout else []
    stop = [f"**Do not tape this design out.** {_text(' '.join(faults))}"] if faults else []
    reasons = uncovered(scorer.design, scorer.cell)
    return [
        *stop,
        f"{lead} That holds for the fitted cell model, at {conditions_text(scorer.cell)}.",
        *_period(scorer),
        *([f"**Nothing of this design can be verified.** {_text(' '.join(reasons))}"] if reasons else []),
    ]


def _decision(dossier: Dossier) -> list[str]:
    if (decision := dossier.decision) is None:
        return []
    told = [f"- **{title}:** {_text(text)}" for title, text in decision.told().items()]
    if decision.yield_target is not None:
        told.append(f"- **The pick's yield target:** an accuracy of {decision.yield_target:.1%}")
    start = f"It is trial {decision.trial} of a sweep that had {decision.trials} trials when it was picked."
    return ["## Why this design", start, "\n".join(told)]


def _pins(dossier: Dossier) -> list[str]:
    if (scorer := dossier.scorer).cell.source is None:
        return []
    groups, top = pins_of(scorer, dossier.wake_us), CHIP if scorer.cell.periphery else TOP
    rows = ([_text(", ".join(pins.names)), pins.role, _text(pins.needs)] for pins in groups)
    return ["## Pins", _table([f"pins of `{top}`", "role", "each needs"], rows)]


def _period(scorer: Scorer) -> list[str]:
    """What of a whole chip's answer is proved, and what is not."""
    design, record = scorer.design, scorer.design.provenance.get(MEASURED)
    if scorer.cell.periphery is None:
        return []
    proved = (
        "The proof runs from the input pins to the class pins, and is about the class that the chip settles "
        f"on. It takes {design.unsettled_na:g} nA off every lead for what has not settled."
    )
    if design.period_us is None:
        return [f"{proved} **The design has no period, so nothing says when to read the class.**"]
    how = "**It is only an estimate: no transient gave it.** Check it with `dse simulate --power-up`."
    if isinstance(record, dict) and design.cell.sha256 == scorer.cell.sha256:
        how = _text(
            f"It was measured, with an estimate of the wires: {record.get('steps')} steps to patterns with "
            f"no more lead than that, on each of {len(record.get('chips') or ())} slow chips, needed up to "
            f"{record.get('longest_us')} µs."
        )
    return [
        f"{proved} That a pattern has settled by the period of {design.period_us:g} µs is not proved. {how}"
    ]


def _chip(scorer: Scorer) -> list[str]:
    design, cell = scorer.design, scorer.cell
    storage = _LOADED if cell.periphery and design.storage == "latch" else _STORAGE[design.storage]
    rows = (
        [
            f"{layer + 1}, `xw{layer}_*`",
            _text(wiring.size or cell.default_size or "the only one"),
            "as its code needs" if wiring.storage == "wired" else wiring.branches.bit_count(),
            f"{len(wiring.register):,}",
            wiring.fan_out,
            cell.stage(wiring.stage, wiring.size).fan_out or "not stated",
        ]
        for layer, wiring in enumerate(wire(design))
    )
    header = [
        "layer, instances",
        "cell size",
        "branches",
        "weight cells",
        "fan-out",
        "fan-out that the model covers",
    ]
    return [
        f"Network {design.architecture} on the cell {_text(cell.name)}, at a unit current of "
        f"{design.unit_current_na:g} nA. {storage} Written by dse {__version__}.",
        _table(header, rows),
        *_costs(scorer),
        *_treatment(scorer),
    ]


def _requirements(cell: CellModel) -> list[str]:
    """What the proof assumes of the wires and of the chip's surroundings."""
    settings, rows = circuit_of(cell).settings if cell.source else None, []
    rails = settings.source_rails if settings else ()
    rail = " and ".join(f"`{name}`" for name in rails if name.isalnum()) or "rail"
    reference = "the reference current" if cell.periphery else "each bias reference"
    for name, what in (
        (SOURCE_DROP, f"each cell's source {rail} against its front's"),
        (REFERENCE_ERROR, f"{reference} against the inputs"),
    ):
        if name in cell.tolerances:
            rows.append([what, span_text(cell.tolerance_ranges[name], TOLERANCES[name].unit)])
    if settings and settings.summing_range_v and not cell.periphery:
        (low, high), offset = settings.summing_range_v, settings.summing_offset_v
        rows.append(["the outputs' voltage", span_text((low, high), "V")])
        if offset and cell.has_mismatch:
            rows.append(
                ["the same, for the figures with mismatch", span_text((low - offset, high + offset), "V")]
            )
    lines = (
        ["The proof holds only if the layout keeps to these.", _table(["what", "range"], rows)]
        if rows
        else []
    )
    if unstated := [each.word for name, each in TOLERANCES.items() if name not in cell.tolerances]:
        lines.append(
            f"**This cell model states no tolerance for the {' or the '.join(unstated)}.** The proof assumes "
            "that there is none, and does not say how much a layout may have."
        )
    return lines


def _layout(dossier: Dossier) -> list[str]:
    if (chip := dossier.layout) is None:
        return []
    lines = "\n".join(f"- {_text(sentence)}" for sentence in chip.sentences())
    unchecked = chip.checks is None or any(each.not_run for each in chip.checks.each.values())
    return [
        "## The layout",
        "![The devices and the wires](chip.png)",
        lines,
        *(["**Not all checks have run on this layout.** Run them before tape-out."] if unchecked else []),
        "It has no pads, seal ring or protection against discharge." + " It has no fill." * (not chip.filled),
    ]


def _costs(scorer: Scorer) -> list[str]:
    found, whole = scorer.costs, scorer.cell.periphery is not None
    figures = [
        ("weight cells", found.weight_cells, "{:,}"),
        ("bias cells", found.bias_cells, "{:,}"),
        ("transistors" if whole else "transistors, without latches", found.transistors, "{:,}"),
        ("gate area", found.area_um2, "{:,.0f} µm²"),
        ("chip area, an estimate", found.chip_area_um2, "{:,.0f} µm²"),
        ("static power, an estimate", found.power_uw, "{:.3g} µW"),
        ("period", found.period_us, "{:.3g} µs")
        if whole
        else ("latency, an estimate", found.latency_us, "{:.3g} µs"),
        ("energy for a classification, an estimate", found.energy_nj, "{:.3g} nJ"),
    ]
    rows = ([name, "no data" if value is None else form.format(value)] for name, value, form in figures)
    title = "with the periphery, without pads" if whole else "without converters and bias generation"
    lines = [_table([title, "figure"], rows)]
    banks = breakdown(scorer.design, scorer.cell, scorer.patterns if whole else None)
    if around := [
        (PART_TITLES[bank.part], summed([bank], scorer.cell)) for bank in banks if bank.layer == AROUND
    ]:
        rows = (
            [name, f"{part.chip_area_um2:,.0f} µm²", f"{part.power_uw or 0:.3g} µW"] for name, part in around
        )
        lines.append(_table(["of that, the periphery", "chip area", "static power"], rows))
    parts = hardware_of(banks)
    ideal = {
        name: count for name, count in (parts.devices if parts else {}).items() if name.startswith("ideal")
    }
    if ideal:
        counts = ", ".join(f"{count:,} {name}(s)" for name, count in ideal.items())
        lines.append(
            f"The netlists have {counts}. A layout passes LVS only once they are devices of the kit."
        )
    return lines


def _treatment(scorer: Scorer) -> list[str]:
    if (treatment := scorer.design.preprocessing.treatment) is None:
        return []
    sentences = []
    if any(column.categories for column in treatment.columns):
        sentences.append("Each category of a column is an input of its own.")
    if treatment.missing == "drop":
        sentences.append("Rows with a gap were left out, so no figure here covers them.")
    elif treatment.missing:
        sentences.append(f"A gap in a column of numbers is filled with its {treatment.missing} in training.")
    return [" ".join([*sentences, "`input_scaling.csv` has the treatment of each input."])]


def _levels(result: Verification) -> str:
    rows = (
        [
            f"{level.sigma:g}σ",
            f"{level.coverage:.1%}",
            *(level.verified, level.falsified, level.unknown),
            _at_least(level.verified_accuracy),
            "{:.1%} to {:.1%}".format(*level.interval),
        ]
        for level in result.levels
    )
    header = ["level", "share of chips", "verified", "falsified", "unknown", "accuracy", "95 % interval"]
    return _table(header, rows)


def _split(provenance: Mapping[str, Any]) -> list[str]:
    manner, warnings = provenance.get("split"), provenance.get("data_warnings")
    return [
        *([f"How the design's data was split: {_text(str(manner))}"] if manner else []),
        *(f"**{_text(str(warning))}**" for warning in (warnings if isinstance(warnings, list) else ())),
    ]


def _proved(dossier: Dossier) -> list[str]:
    scorer = dossier.scorer
    result, bound = scorer.proof(mismatch=False), scorer.proved_yield
    names = ", ".join(_text(parameter.name) for parameter in scorer.cell.process)
    lines = [
        f"About the fitted cell model, on {result.patterns} patterns of {_text(dossier.data_name)}, at "
        f"{conditions_text(scorer.cell)}. Nominal accuracy is {result.nominal_accuracy:.1%}. A level holds "
        f"every residual, and every chip with {names} within it.",
        *_split(scorer.design.provenance),
    ]
    if scorer.cell.has_mismatch:
        lines += [
            "With device mismatch: on each such chip, a pattern that is verified at kσ fails with a "
            "probability of at most Φ(−k), which is 0.135 % at 3σ.",
            _levels(scorer.proof(mismatch=True)),
        ]
    return [
        *lines,
        "Without device mismatch: each such chip classifies a verified pattern correctly.",
        _levels(result),
        f"Yield at an accuracy of {bound.target:.1%}, without mismatch: "
        f"from {_at_least(bound.lower)} to {bound.upper:.1%}.",
    ]


def _simulated(dossier: Dossier) -> list[str]:
    scorer, lines = dossier.scorer, []
    if scorer.cell.has_mismatch:
        sampled = scorer.sampled_yield(mismatch=True)
        lines.append(
            f"On the model, by Monte Carlo over process and mismatch (statistical, not proved): a yield of "
            f"{sampled.estimate:.1%} at an accuracy of {sampled.target:.1%}, with a 95 % interval from "
            f"{sampled.lower:.1%} to {sampled.upper:.1%}."
        )
    if (recorded := scorer.design.provenance.get("signoff")) is not None:
        verdict = (
            {key: recorded.get(key) for key in ("verdict", "note")}
            if isinstance(recorded, dict)
            else recorded
        )
        lines.append(f"The design file records this sign-off from its sweep: {_text(json.dumps(verdict))}")
        if scorer.design.cell.sha256 != scorer.cell.sha256:
            lines.append("**That sign-off was made with another cell model than this package's.**")
    if dossier.checks:
        cells = (
            (each.date, each.chips, each.conditions, each.patterns, each.result) for each in dossier.checks
        )
        rows = ([_text(str(text)) for text in row] for row in cells)
        lines.append("All runs of `dse simulate` and `dse export` on this design and cell, on this machine:")
        lines.append(_table(["UTC", "chips", "conditions", "patterns", "result"], rows))
    if (simulation := dossier.simulation) is None:
        unchecked = "**This export checked no chip at transistor level.** Add `--samples N` to do so."
        return lines if dossier.checks else [*lines, unchecked]
    return [*lines, *_chips(simulation), *([_timing(simulation.timing)] if simulation.timing else [])]


def _chips(simulation: Simulation) -> list[str]:
    rows = (
        [f"{level.sigma:g}σ", level.chips_in_box, f"{level.inside:.2%}", level.verified_but_misclassified]
        for level in simulation.levels
    )
    lines = [
        f"At transistor level: {len(simulation.z)} chips over all process parameters, at "
        f"{conditions_text(simulation.cell)}, without mismatch, on {len(simulation.patterns)} patterns, the "
        f"verified ones of least margin first. Accuracy is {simulation.accuracies.mean():.1%} on average and "
        f"{simulation.accuracies.min():.1%} at worst; {simulation.unconverged} sample(s) did not converge.",
        _table(["level", "chips in the box", "outputs inside the enclosure", "verified, yet wrong"], rows),
    ]
    if simulation.problems:
        lines.append("**Simulation contradicts the proof.**")
    elif not simulation.checks_a_verdict:
        lines.append(
            "**This does not test the proof: no verified pattern was solved on a chip inside the box.**"
        )
    return lines


def _timing(timing: Timing) -> str:
    start = "In a transient of the typical chip, from one of those patterns to the next,"
    if timing.problems or timing.settling_us is None:
        return f"{start} **the timing check failed.** {_text(' '.join(timing.problems))}"
    figures = f"settles in {timing.settling_us:.3g} µs and takes {timing.energy_nj:.3g} nJ"
    return f"{start} the circuit is stable, {figures}."


def _not_covered(dossier: Dossier) -> list[str]:
    cell = dossier.scorer.cell
    proved_sigma = min(cell.valid_sigma, max(dossier.scorer.sigmas))
    lines = [
        f"Chips with a dominant parameter beyond {proved_sigma:g}σ, and residuals past the fitted bound.",
        "Other patterns than these; the interval says what to expect from the same source.",
        f"Other conditions than {conditions_text(cell)}; `dse simulate --temperature --supply` samples them.",
        "Noise, ageing, layout parasitics that the cell's netlist lacks, and gradients across the die.",
        "Pads, and the sources of the supply, the reference and the inputs."
        if cell.periphery
        else "Registers, input converters and the output comparator, which are ideal; so are rails and "
        "reference currents, but for the requirements above.",
    ]
    if not any(check.timed for check in dossier.checks) and dossier.simulation is None:
        lines.append("Stability and settling of the whole network.")
    if not cell.has_mismatch:
        lines.append(
            "Device mismatch: this cell model has no data on it, so every figure here leaves it out."
        )
    if cell.corrected:
        lines.append(
            "The real σ of mismatch: this cell model is from an earlier release, and was widened by rule."
        )
    if cell.bias is None:
        lines.append("The bias cells: this cell model has none, so biases are ideal.")
    return lines + [f"Assumed in the fit: {_text(str(text))}" for text in cell.quality.get("assumptions", ())]
