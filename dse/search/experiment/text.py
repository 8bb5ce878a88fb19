"""An experiment as a commented TOML file, to edit."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dse.cell.file import built_in_cells
from dse.data.builtin import BUILT_IN
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import ALIASES, METHODS, base_of

_INTRODUCTION = """\
# A value is fixed, a list holds choices, and { min = …, max = … } is a range. What you delete from
# [network], [quantization], [circuit] or [training] gets its default back. docs/experiments.md has all keys.
"""
_COMMENTS = {
    "trials": "a larger number extends a finished sweep",
    "cell": "a built-in cell, a model file or a cell's folder",
    "data.validation": "the share of the patterns that ranks the designs",
    "data.test": "the share that is only scored at the end",
    "data.group": "the rows of each stay in one split",
    "data.split": '"ordered" holds out the last rows',
    "data.downsample": "averages images over blocks of this size",
    "conditions.temperature_c": "every proof holds over all of this range",
    "network.convolutions": "how many come first",
    "network.depth": "dense hidden layers",
    "network.width": "neurons of each hidden layer",
    "network.single_output": "one output for two classes",
    "network.final_relu": "rectifies the outputs",
    "quantization.weight_bits": "with the sign",
    "quantization.weight_clip": "the largest weight",
    "quantization.bias_step": "in unit currents",
    "quantization.unit_current_na": "of an input of 1.0, at most",
    "quantization.headroom": "the share of the cell's range that training leaves free",
    "quantization.input_bits": 'of a digital input, or "analog" for a current',
    "quantization.input_clip": "the share of an input's range at which it reaches full scale",
    "circuit.unsettled": "in unit currents: what a lead may still lack when the class is read",
    "circuit.cell_size": "drawn for each layer; larger cells match better",
    "circuit.storage": '"wired" fixes the weights in the layout; "latch" keeps them reprogrammable',
    "training.scaling": '"minmax" and "window" make no input negative, which allows smaller cells',
    "training.temperature": "in unit currents; a higher one asks for larger outputs",
    "training.margin": "in unit currents: the lead that training asks of the right output",
    "training.pruning": "the share of each layer's weights that is zero and gets no cell",
    "training.loss_limit": "the most that one pattern adds to the loss",
    "training.shift": "moves images by up to so many pixels, or series by so many steps",
    "training.sigma": "the level that training aims at",
    "training.price": "how much training gives up for a smaller chip",
    "training.power_price": "the same for less supply current",
    "training.balanced": "weighs all classes equally",
    "search.objectives": "the first ranks the designs; costs are minimized",
    "search.timeout_s": "for one trial",
    "search.finalists": "how many of the best are scored on the test split",
    "scoring.sigmas": "the levels to verify at",
    "scoring.folds": "above 1, designs are ranked by cross-validation",
    "scoring.boxes": "the verifier's budget for a pattern in a trial",
}


def experiment_text(experiment: Experiment, folder: Path) -> str:
    """The file that, saved in `folder`, asks for the same sweep. `experiment` has nothing left open."""

    def relative(path: str, built_in: Mapping[str, Any]) -> str:
        if path in built_in:
            return path
        name = Path(os.path.relpath(path, folder.resolve())).as_posix()
        return f"./{name}" if name in built_in else name

    cells = [relative(origin, built_in_cells()) for origin in experiment.cell_origins.values()]
    data, tables = experiment.data, experiment.tables()
    files = {key: relative(path, BUILT_IN) for key, path in data.paths.items()}
    tables["data"] = {"name": data.name, **files, **tables["data"]}
    methods = set(experiment.space["method"].values)
    tables["training"] = {
        key: value for key, value in tables["training"].items() if methods & set(METHODS.get(key, methods))
    }
    top = {"format_version": experiment.version, "name": experiment.name}
    top |= {key: value for key, value in tables.items() if not isinstance(value, Mapping)}
    parts = [_INTRODUCTION, "".join(_lines("", top | {"cell": cells if len(cells) > 1 else cells[0]}))]
    for title, table in tables.items():
        if isinstance(table, Mapping):
            parts.append(f"[{title}]\n" + "".join(_lines(title, _merged(table))))
    return "\n".join(parts).replace("[constraints]\n", "[constraints]\n# chip_area_um2 = { max = 50000 }\n")


def _merged(table: Mapping[str, Any]) -> dict[str, Any]:
    """One key for a setting that all layers have alike. For `weight_bits`, that would mean one draw."""
    merged = {}
    for key, value in table.items():
        alike = all(other == value for name, other in table.items() if base_of(name) == base_of(key))
        merged[base_of(key) if alike and base_of(key) != "weight_bits" else key] = value
    return merged


def _lines(title: str, table: Mapping[str, Any]) -> Iterator[str]:
    names = {released: clearer for clearer, released in ALIASES.items() if title == "training"}
    for key, value in table.items():
        if value is not None and value != "":
            comment = _COMMENTS.get(f"{title}.{base_of(key)}".lstrip("."))
            yield f"{_key(names.get(key, key))} = {_toml(value)}" + (f"  # {comment}\n" if comment else "\n")


def _key(key: str) -> str:
    return key if key.isidentifier() else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items() if item is not None)
            + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
