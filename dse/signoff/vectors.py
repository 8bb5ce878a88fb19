"""The tables of a tape-out package that hold signals: input scaling, and golden vectors with their bounds."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.chip.names import node
from dse.chip.netlist import connected_inputs
from dse.chip.pins import Pin
from dse.network import Design, Patterns
from dse.network.evaluate import evaluate
from dse.scoring.scorer import Scorer
from dse.verify import enclose
from dse.verify.result import VERDICT_NAMES


def input_scaling_csv(design: Design, pins: Sequence[Pin] = ()) -> str:
    """current_na = clip((feature − offset) · gain_na, min_na, max_na). An empty limit is none.

    A word is the same, rounded. An input that no cell reads has no port. `pins` are those of a whole chip.
    """
    scaling, unit, bits = design.preprocessing, design.unit_current_na, design.input_bits
    named = {pin.place: pin.name for pin in pins if pin.role == "input"}
    ports: list[list[str]] = [[] for _ in range(design.inputs)]
    for line in connected_inputs(design):
        ports[line // (bits or 1)].append(named.get(line, node(0, line)))
    clip, ending = scaling.clip, "na"
    if bits:
        unit, clip, ending = 2**bits - 1, tuple(np.clip(clip or (0, 1), 0.0, 1.0).tolist()), "word"
    limits = ["", ""] if clip is None else [end * unit for end in clip]
    places = design.source_order.places if design.source_order else range(design.inputs)
    names = design.feature_names or [f"feature {place}" for place in places]
    header = ["input", "port", "feature", "offset", *(f"{name}_{ending}" for name in ("gain", "min", "max"))]
    rows = [
        [index, " ".join(ports[index]), _as_text(name), offset, scale * unit, *limits]
        for index, (name, offset, scale) in enumerate(
            zip(names, scaling.offset.tolist(), scaling.scale.tolist(), strict=True)
        )
    ]
    if scaling.treatment is not None:
        header += ["column", "category", "if_missing"]
        for row, (column, category) in zip(rows, scaling.treatment.inputs, strict=True):
            gap = (
                0 if category is not None and scaling.treatment.missing not in (None, "drop") else column.fill
            )
            row += [_as_text(column.name), _as_text(category or ""), gap]
    return csv_text(header, rows)


def golden_csv(scorer: Scorer, patterns: Patterns) -> str:
    """A row for each of the first `patterns`, at the widest level. Unless `in_range`, it is extrapolated."""
    design, cell, level = scorer.design, scorer.cell, scorer.proof(mismatch=False).levels[-1]
    bounds = enclose(design, cell, patterns.inputs_na, [level.sigma])
    header = [
        "vector",
        "label",
        "class",
        "verdict",
        "in_range",
        *(f"in{index}_{'word' if design.input_bits else 'na'}" for index in range(design.inputs)),
    ]
    header += [
        f"out{index}_{part}_na" for index in range(design.outputs) for part in ("nominal", "lower", "upper")
    ]
    outputs = np.stack(
        [evaluate(design, cell, patterns.inputs_na), bounds.lower_na[0], bounds.upper_na[0]], axis=2
    )
    inputs: NDArray[Any] = patterns.inputs_na
    if bits := design.input_bits:
        inputs = (inputs > 0).reshape(len(inputs), -1, bits) @ 2 ** np.arange(bits)
    rows = [
        [
            row + 1,
            label,
            _as_text(design.classes[label]),
            VERDICT_NAMES[level.verdicts[row]],
            int(bounds.in_range[0, row]),
            *inputs[row].tolist(),
            *outputs[row].ravel().tolist(),
        ]
        for row, label in enumerate(patterns.labels.tolist())
    ]
    if cell.has_mismatch:
        header += ["verdict_with_mismatch", "failure_probability"]
        tail = scorer.proof(mismatch=True).levels[-1]
        assert tail.failure_probability is not None
        for cells, verdict, bound in zip(
            rows, tail.verdicts, tail.failure_probability.tolist(), strict=False
        ):
            cells += [VERDICT_NAMES[verdict], bound]
    return csv_text(header, rows)


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    return f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([header, *rows])
    return stream.getvalue()
