"""Quantize a trained network into a design."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dse import __version__
from dse.api.inputs import CellLike, DataLike, resolve_dataset, resolve_patterns
from dse.arrays import Floats, check_number
from dse.cell import CellModel, load_cell
from dse.cell.model import CODES_PER_UNIT
from dse.data import Dataset, DataSource
from dse.data.builtin import BUILT_IN
from dse.errors import DseError, warn
from dse.files import PathLike
from dse.network import AveragePool, CellRef, Design, to_patterns
from dse.network.evaluate import accuracy, evaluate, evaluate_ideal
from dse.network.headroom import fit_unit_current
from dse.network.importing import FloatNetwork, Rescaled, rescale
from dse.network.importing.chain import naming
from dse.network.importing.limits import check_bytes
from dse.training import TrainingSettings

COARSE_ROUNDING = 0.1
PATTERNS_AT_ONCE = 256


@dataclass(frozen=True)
class Accuracies:
    """Of the source network, of the design with ideal weights, and of the design on the nominal chip."""

    patterns: int
    before: float
    after: float
    nominal: float


@dataclass(frozen=True)
class Imported:
    """`rescaled.network` is the design before rounding, with `rescaled.gain` times the source's outputs."""

    design: Design
    rescaled: Rescaled
    rounding_error: float  # RMS, relative to the weights, in the layer where it is largest
    accuracies: Accuracies | None

    def summary(self) -> dict[str, Any]:
        found = asdict(self.accuracies) if self.accuracies else {}
        return {
            "architecture": self.design.architecture,
            "weights": self.design.weight_count,
            "cell": self.design.cell.name,
            "unit_current_na": self.design.unit_current_na,
            "dropped_activation": self.rescaled.network.squash,
            "rescaled_neurons": self.rescaled.neurons,
            "output_gain": self.rescaled.gain,
            "rounding_error": self.rounding_error,
            "patterns": found.get("patterns"),
            "accuracy_before": found.get("before"),
            "accuracy_after": found.get("after"),
            "nominal_accuracy": found.get("nominal"),
        }


def import_network(
    model: PathLike,
    *,
    cell: CellLike = "compact",
    unit_current_na: float | None = None,
    data: DataLike | None = None,
    classes: Sequence[str] | None = None,
    threshold: float | None = None,
    fill_range: bool = False,
    input_shape: Sequence[int] | None = None,
    name: str | None = None,
) -> Imported:
    """Import a `.keras`, `.onnx` or `.npz` file; docs/import.md explains the options."""
    path = Path(model)
    if unit_current_na is not None:
        check_number(unit_current_na, "The unit current", above=0.0)
    rescaled = rescale(read_network(path, input_shape), fill_range)
    network, layers = rescaled.network, rescaled.rounded()
    cell_model = cell if isinstance(cell, CellModel) else load_cell(cell)
    outputs = network.outputs(network.preprocessing.offset[None]).shape[1]
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    provenance = {"command": "dse import", "model": path.name, "model_sha256": digest, "dse": __version__}
    with naming(str(path)):
        design = Design(
            layers,
            network.input_shape,
            unit_current_na or TrainingSettings.unit_current_na,
            network.preprocessing,
            tuple(map(str, range(max(2, outputs))) if classes is None else classes),
            CellRef.of(cell_model, None if isinstance(cell, CellModel) else cell),
            final_relu=network.final_relu,
            threshold=_threshold(network, outputs, threshold) * rescaled.gain,
            name=name or path.stem,
            provenance={**provenance, "output_gain": rescaled.gain},
        )
    dataset = None if data is None else resolve_dataset(design, data)
    if dataset is not None:
        design = _named_after(design, dataset, name_classes=classes is None)
    design = _within_range(design, cell_model, _calibration(design, data, dataset), unit_current_na is None)
    error = _rounding_error(network, design)
    if error > COARSE_ROUNDING and not fill_range:
        warn(f"Rounding changes a layer's weights by {error:.0%}. With --fill-range they use more codes.")
    accuracies = None if dataset is None else _accuracies(design, network, cell_model, dataset)
    return Imported(design, rescaled, error, accuracies)


def read_network(model: PathLike, input_shape: Sequence[int] | None = None) -> FloatNetwork:
    """The network in a file, with its normalizations folded in, neither rescaled nor rounded."""
    path = Path(model)
    if not path.is_file():
        raise DseError(f"{path} is not a file." if path.exists() else f"The network {path} does not exist.")
    check_bytes(path.stat().st_size, f"{path} has")
    suffix = path.suffix.lower()
    if suffix == ".npz":
        from dse.network.importing.from_npz import read_npz

        return read_npz(path, None if input_shape is None else tuple(input_shape))
    if suffix not in (".keras", ".onnx"):
        raise DseError(f"{path} is not a .keras, .onnx or .npz file. Save or export the network as one.")
    if input_shape is not None:
        raise DseError(f"{path} states its own input shape; --input-shape is for .npz files.")
    if suffix == ".onnx":
        from dse.network.importing.from_onnx import read_onnx

        return read_onnx(path)
    from dse.training.from_keras import read_keras

    return read_keras(path)


def _threshold(network: FloatNetwork, outputs: int, stated: float | None) -> float:
    """In units of the source's output before its sigmoid. `stated` is in those of its final output."""
    if stated is None:
        return 0.5 if outputs == 1 and network.final_relu and not network.squash else 0.0
    check_number(stated, "the threshold")
    if outputs > 1:
        raise DseError(f"a threshold is for a single output, and it has {outputs}")
    if network.squash is None:
        return stated
    if not 0 < stated < 1:
        raise DseError(f"the threshold of a sigmoid lies between 0 and 1, and {stated:g} does not")
    return math.log(stated / (1 - stated))


def _named_after(design: Design, dataset: Dataset, name_classes: bool) -> Design:
    if dataset.feature_names is not None and len(dataset.feature_names) == design.inputs:
        design = replace(design, feature_names=dataset.feature_names)
    if name_classes and len(dataset.classes) == len(design.classes) and dataset.classes != design.classes:
        if dataset.name not in BUILT_IN:
            warn(f"The outputs are taken as {', '.join(dataset.classes)}; --classes sets the order.")
        design = replace(design, classes=dataset.classes)
    return design


def _calibration(design: Design, data: DataLike | None, dataset: Dataset | None) -> Floats:
    """The features that the unit current must suit. A built-in set's test split has no say in it."""
    if dataset is None:
        return design.preprocessing.offset[None]
    if isinstance(data, str | DataSource):
        source = DataSource(data) if isinstance(data, str) else data
        dataset = source.splits().train if source.name in BUILT_IN else dataset
    to_patterns(design, dataset)  # refuses data that does not fit
    return dataset.features


def _within_range(design: Design, cell: CellModel, features: Floats, may_lower: bool) -> Design:
    fitted = fit_unit_current(design, cell, features, TrainingSettings.headroom if may_lower else 0.0)
    if not may_lower and fitted.unit_current_na < design.unit_current_na:
        warn(
            f"At {design.unit_current_na:g} nA a unit, currents leave the range of the cell '{cell.name}', "
            f"and such patterns cannot be verified. They fit at {fitted.unit_current_na:g} nA."
        )
    return fitted if may_lower else design


def _rounding_error(network: FloatNetwork, design: Design) -> float:
    errors = [
        np.linalg.norm(layer.codes / CODES_PER_UNIT - exact.kernel) / np.linalg.norm(exact.kernel)
        for exact, layer in zip(network.layers, design.layers, strict=True)
        if not isinstance(layer, AveragePool) and exact.kernel.any()
    ]
    return float(max(errors, default=0.0))


def _accuracies(design: Design, network: FloatNetwork, cell: CellModel, dataset: Dataset) -> Accuracies:
    patterns = resolve_patterns(design, cell, dataset)
    blocks = np.array_split(patterns.inputs_na, -(-len(patterns) // PATTERNS_AT_ONCE))
    outputs_na = (
        network.outputs(dataset.features) * design.unit_current_na,
        np.vstack([evaluate_ideal(design, block) for block in blocks]),
        np.vstack([evaluate(design, cell, block) for block in blocks]),
    )
    return Accuracies(len(patterns), *(accuracy(design, outputs, patterns.labels) for outputs in outputs_na))
