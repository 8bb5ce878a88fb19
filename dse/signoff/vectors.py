"""The tables of a tape-out package that hold signals: input scaling, and golden vectors with their bounds."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from dse.chip.names import node
from dse.chip.netlist import connected_inputs
from dse.network import Design, Patterns
from dse.network.evaluate import evaluate
from dse.scoring.scorer import Scorer
from dse.verify import enclose
from dse.verify.result import VERDICT_NAMES


def input_scaling_csv(design: Design) -> str:
    """current_na = clip((feature − offset) · gain_na, min_na, max_na). An empty limit is none.

    An input that no cell reads has no port.
    """
    scaling, unit, connected = design.preprocessing, design.unit_current_na, set(connected_inputs(design))
    limits = ["", ""] if scaling.clip is None else [end * unit for end in scaling.clip]
    places = design.source_order.places if design.source_order else range(design.inputs)
    names = design.feature_names or [f"feature {place}" for place in places]
    header = ["input", "port", "feature", "offset", "gain_na", "min_na", "max_na"]
    rows = [
        [index, node(0, index) * (index in connected), _as_text(name), offset, scale * unit, *limits]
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
    return _csv(header, rows)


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
        *(f"in{index}_na" for index in range(design.inputs)),
    ]
    header += [
        f"out{index}_{part}_na" for index in range(design.outputs) for part in ("nominal", "lower", "upper")
    ]
    outputs = np.stack(
        [evaluate(design, cell, patterns.inputs_na), bounds.lower_na[0], bounds.upper_na[0]], axis=2
    )
    rows = [
        [
            row + 1,
            label,
            _as_text(design.classes[label]),
            VERDICT_NAMES[level.verdicts[row]],
            int(bounds.in_range[0, row]),
            *patterns.inputs_na[row].tolist(),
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
    return _csv(header, rows)


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    return f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([header, *rows])
    return stream.getvalue()
