"""Quantize a trained network into a design."""

import hashlib
import math
import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dse import __version__
from dse.api.inputs import CellLike, DataLike, resolve_dataset, resolve_patterns
from dse.arrays import Floats, check_number
from dse.cell import CellModel, load_cell
from dse.cell.circuit.build import StorageName, storage_of
from dse.cell.model import CODES_PER_UNIT
from dse.data import Dataset, DataSource
from dse.data.builtin import BUILT_IN
from dse.data.expected import Expected
from dse.errors import DseError, DseWarning, warn
from dse.files import PathLike
from dse.network import AveragePool, CellRef, Design, to_patterns
from dse.network.coverage import uncovered
from dse.network.evaluate import accuracy, evaluate, evaluate_ideal
from dse.network.importing import FloatNetwork, Rescaled, rescale
from dse.network.importing.agreement import Agreement, check_against
from dse.network.importing.cell_range import Fitted, RangeFit
from dse.network.importing.columns import with_columns, with_names_of, with_order_of
from dse.network.importing.formats import format_of
from dse.network.importing.network import unsquashed
from dse.network.importing.refusals import naming
from dse.network.order import unless_implied
from dse.network.patterns import fitted_to
from dse.training import TrainingSettings
from dse.training.hardware.whole_chip import timed

DEFAULT_CELL = "sized"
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
    scaled_layers: tuple[int, ...] = ()  # those scaled down for the cell's range of currents, from 1
    agreement: Agreement | None = None  # with the source's own runtime, if there are data and it is installed

    def summary(self) -> dict[str, Any]:
        found = asdict(self.accuracies) if self.accuracies else {}
        return {
            "architecture": self.design.architecture,
            "weights": self.design.weight_count,
            "cell": self.design.cell.name,
            "sizes": [layer.cell_size for layer in self.design.layers],
            "storage": self.design.storage,
            "unit_current_na": self.design.unit_current_na,
            "dropped_activation": self.rescaled.network.squash,
            "rescaled_neurons": self.rescaled.neurons,
            "scaled_layers": list(self.scaled_layers),
            "output_gain": self.rescaled.gain,
            "rounding_error": self.rounding_error,
            "patterns": found.get("patterns"),
            "accuracy_before": found.get("before"),
            "accuracy_after": found.get("after"),
            "nominal_accuracy": found.get("nominal"),
            "agreement": self.agreement and asdict(self.agreement),
        }


def import_network(
    model: PathLike,
    *,
    cell: CellLike = DEFAULT_CELL,
    unit_current_na: float | None = None,
    data: DataLike | None = None,
    classes: Sequence[str] | None = None,
    threshold: float | None = None,
    fill_range: bool = False,
    input_shape: Sequence[int] | None = None,
    name: str | None = None,
    sizes: str | Sequence[str] | None = None,
    storage: StorageName | None = None,
    unsigned_inputs: bool = False,
) -> Imported:
    """Quantize a trained network into a design (docs/import.md).

    Args:
        model: A `.keras`, `.h5`, `.onnx`, `.tflite` or `.npz` file.
        cell: The cell model that the design is for, or its built-in name or path.
        unit_current_na: The current of an input of 1.0. Default: 100 nA, or less if the signals need it.
        data: Patterns that the currents must suit, and on which accuracy is reported.
        classes: The class of each output. Default: those that the file or `data` names, else 0, 1 and so on.
        threshold: A single output says the second class above this value of the source's final output.
        fill_range: Also scale small weights up, so that they round more finely.
        input_shape: (height, width, channels) of a convolutional `.npz`.
        name: The design's name. Default: the file's.
        sizes: The cell's size for all layers, or one for each dense or convolutional layer.
        storage: "latch", "wired", or by default "external": the weights' registers are left to you.
        unsigned_inputs: No input is ever negative, so the first layer gets the smaller, rectifying cells.
    """
    path = Path(model)
    if unit_current_na is not None:
        check_number(unit_current_na, "The unit current", above=0.0)
    network = read_network(path, input_shape)
    cell_model = cell if isinstance(cell, CellModel) else load_cell(cell)
    layer_sizes = _layer_sizes(network, cell_model, sizes)
    if network.input_bits and cell_model.digital is None:
        raise DseError(
            f"{path} has digital inputs, and the cell '{cell_model.name}' has none. Use --cell lean."
        )
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    provenance = {"command": "dse import", "model": path.name, "model_sha256": digest, "dse": __version__}
    with naming(str(path)):
        source_threshold = _threshold(network, threshold)
        blank = Design(
            rescale(network).rounded(),
            network.input_shape,
            unit_current_na or network.unit_current_na or TrainingSettings.unit_current_na,
            network.preprocessing,
            tuple(classes) if classes is not None else network.classes or _numbered(network.output_count),
            CellRef.of(cell_model, None if isinstance(cell, CellModel) else cell),
            network.feature_names,
            final_relu=network.final_relu,
            threshold=source_threshold,
            name=name or path.stem,
            storage=storage_of(storage),
            signed_inputs=network.signed_inputs and not unsigned_inputs,
            omit_zero_cells=network.has_gaps,
            input_bits=network.input_bits,
            source_order=unless_implied(network.source, network.input_shape),
        )
    if network.columns is not None:
        blank = with_columns(blank, network, _column_names(network, data))
    dataset = None if data is None else resolve_dataset(blank, data)
    if dataset is not None:
        blank = _with_classes_of(blank, dataset) if classes is None else blank
        blank = with_names_of(with_order_of(blank, network, dataset), dataset)
        dataset = fitted_to(blank, dataset)
    features = _calibration(blank, data, dataset)
    if unsigned_inputs and network.signed_inputs and blank.input_currents_na(features).min() < 0:
        raise DseError("The data give negative inputs, which --unsigned-inputs would turn into zeros.")

    def build(rescaled: Rescaled, unit_na: float, least_bias_steps: list[float]) -> Design:
        layers = zip(rescaled.rounded(least_bias_steps), layer_sizes, strict=True)
        return replace(
            blank,
            layers=tuple(replace(layer, cell_size=size) for layer, size in layers),
            unit_current_na=unit_na,
            threshold=source_threshold * rescaled.gain,
            provenance={**provenance, "output_gain": rescaled.gain},
        )

    is_stated = unit_current_na is not None
    fit = RangeFit(
        network, fill_range, build, cell_model, features, 0 if is_stated else TrainingSettings.headroom
    )
    fitted = (fit.exactly if is_stated else fit.at_most)(blank.unit_current_na)
    design = timed(fitted.design, cell_model, features, TrainingSettings.unsettled)
    error = _rounding_error(fitted.rescaled.network, design)
    _warn_of_limits(replace(fitted, design=design), cell_model, error, fill_range)
    accuracies = (
        None if dataset is None else _accuracies(design, fitted.rescaled.network, cell_model, dataset)
    )
    agreement = None if dataset is None else _agreement(path, network, dataset.features)
    return Imported(design, fitted.rescaled, error, accuracies, fitted.scaled_layers, agreement)


def read_network(model: PathLike, input_shape: Sequence[int] | None = None) -> FloatNetwork:
    """The network in a file, with its normalizations folded in, neither rescaled nor rounded."""
    path = Path(model)
    kind = format_of(path)
    if kind == "npz":
        from dse.network.importing.from_npz import read_npz

        return read_npz(path, None if input_shape is None else tuple(input_shape))
    if input_shape is not None:
        raise DseError(f"{path} states its own input shape; --input-shape is for .npz files.")
    if kind == "onnx":
        from dse.network.importing.from_onnx import read_onnx

        return read_onnx(path)
    if kind == "tflite":
        from dse.network.importing.from_tflite import read_tflite
        from dse.training.sources import tflite_schema

        return read_tflite(path, tflite_schema())
    from dse.network.importing.from_h5 import read_h5
    from dse.network.importing.from_keras import read_keras

    return read_h5(path) if kind == "h5" else read_keras(path)


def _agreement(path: Path, network: FloatNetwork, features: Floats) -> Agreement | None:
    kind = format_of(path)
    if kind == "npz":
        return None
    if kind == "onnx":
        from dse.network.importing.onnx_runtime import run_onnx

        return check_against("ONNX Runtime", run_onnx, path, network, features)
    from dse.training.sources import run_keras, run_tflite

    name, runtime = ("TFLite", run_tflite) if kind == "tflite" else ("Keras", run_keras)
    return check_against(name, runtime, path, network, features)


def _numbered(outputs: int) -> tuple[str, ...]:
    return tuple(map(str, range(max(2, outputs))))


def _layer_sizes(
    network: FloatNetwork, cell: CellModel, sizes: str | Sequence[str] | None
) -> list[str | None]:
    """A pooling layer takes the size of the layer before it."""
    names = [sizes] if isinstance(sizes, str) else list(sizes or ())
    if not names:
        return [None] * len(network.layers)
    for name in names:
        cell.stage("hidden", name)  # refuses a size that the cell lacks
    numbers = np.maximum(np.cumsum([not layer.pools for layer in network.layers]), 1)
    if len(names) not in (1, numbers[-1]):
        raise DseError(
            f"The network has {numbers[-1]} layer(s) with weights: give one size, or one for each, "
            f"not {len(names)}."
        )
    return [names[(number - 1) % len(names)] for number in numbers]


def _threshold(network: FloatNetwork, stated: float | None) -> float:
    """In units of the source's output before its sigmoid. `stated` is in those of its final output."""
    if stated is None:
        return network.own_threshold
    check_number(stated, "the threshold")
    if network.output_count > 1:
        raise DseError(f"a threshold is for a single output, and it has {network.output_count}")
    return unsquashed(stated, network.squash)


def _column_names(network: FloatNetwork, data: DataLike | None) -> tuple[str, ...]:
    """Of a table's inputs. Gaps and categories are the pipeline's matter, so they may not stop this look."""
    if isinstance(data, Dataset | None):
        return () if data is None else Expected(0, data.feature_names, treatment=data.treatment).columns
    source = data if isinstance(data, DataSource) else DataSource(os.fspath(data))
    with warnings.catch_warnings(action="ignore", category=DseWarning), suppress(DseError):
        if source.name in BUILT_IN:
            return _column_names(network, source.load())
        has_text = any(column.categories for column in network.columns or ())
        source = replace(source, missing="median", categorical="one-hot" if has_text else source.categorical)
        return _column_names(network, source.load_for(Expected(math.prod(network.source.shape))))
    return ()  # the reading that follows names the fault


def _with_classes_of(design: Design, dataset: Dataset) -> Design:
    are_numbers = all(re.fullmatch(r"-?\d+", name) for name in design.classes)
    differ = len(dataset.classes) == len(design.classes) and set(dataset.classes) != set(design.classes)
    if not (are_numbers and differ):
        return design
    if dataset.name not in BUILT_IN:
        warn(f"The outputs are taken as {', '.join(dataset.classes)}; --classes sets the order.")
    return replace(design, classes=dataset.classes)


def _calibration(design: Design, data: DataLike | None, dataset: Dataset | None) -> Floats:
    """The features that the unit current must suit. A built-in set's test split has no say in it."""
    if dataset is None:
        return design.preprocessing.offset[None]
    if isinstance(data, str | DataSource):
        source = DataSource(data) if isinstance(data, str) else data
        dataset = fitted_to(design, source.splits().train) if source.name in BUILT_IN else dataset
    to_patterns(design, dataset)  # refuses values that are too large for a current
    return dataset.features


def _warn_of_limits(fitted: Fitted, cell: CellModel, rounding_error: float, fill_range: bool) -> None:
    if fitted.scaled_layers:
        warn(
            f"Layer(s) {', '.join(map(str, fitted.scaled_layers))} are scaled down, so that their currents "
            f"stay inside the range of the cell '{cell.name}' on 3σ chips. That keeps the classes, but "
            "rounds the weights more coarsely."
        )
    if rounding_error > COARSE_ROUNDING and not fill_range:
        warn(
            f"Rounding changes a layer's weights by {rounding_error:.0%}. "
            "With --fill-range they use more codes."
        )
    if reasons := uncovered(fitted.design, cell):
        warn(f"No pattern of this design can be verified. {' '.join(reasons)}")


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
