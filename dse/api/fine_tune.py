"""Continue training a design for a cell, so that it holds under mismatch."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from dse import __version__
from dse.api.inputs import CellLike, DataLike, DesignLike, resolve_cell, resolve_design
from dse.cell import CellModel
from dse.cell.circuit.build import StorageName, storage_of
from dse.data import Dataset, DataSource, summarize
from dse.data.caveats import split_caveats
from dse.data.expected import Expected
from dse.data.source import DEFAULT_SHARE
from dse.data.splits import Splits, split
from dse.errors import DseError, warn
from dse.network import AveragePool, CellRef, Design
from dse.network.coverage import ESTIMATED, MEASURED
from dse.network.headroom import round_down
from dse.network.patterns import fitted_to
from dse.scoring.scorer import Scorer
from dse.training import Architecture, Checkpoint, TrainingSettings, train
from dse.training.hardware.whole_chip import timed

# The scale of another trainer's outputs is unknown, so the validation split chooses among these.
SOFTMAX_TEMPERATURES = (0.25, 0.5, 1.0)
LEARNING_RATE = 0.01
HEADROOM = 0.1
INPUT_SHARE = 0.3  # of the cell's range, for the largest input: larger currents match better


@dataclass(frozen=True)
class Figures:
    """Accuracies on one split. `verified_with_mismatch` is None for a cell model without mismatch data."""

    patterns: int
    nominal_accuracy: float
    verified_accuracy: float
    verified_with_mismatch: float | None
    area_um2: float | None
    chip_area_um2: float | None

    @property
    def leading(self) -> float:
        return self.verified_accuracy if self.verified_with_mismatch is None else self.verified_with_mismatch


@dataclass(frozen=True)
class FineTuned:
    """`before` and `after` are at the level `sigma`, on the test split, which had no say in the design."""

    design: Design
    sigma: float
    before: Figures
    after: Figures

    def summary(self) -> dict[str, Any]:
        return {
            "architecture": self.design.architecture,
            "cell": self.design.cell.name,
            "unit_current_na": self.design.unit_current_na,
            "sigma": self.sigma,
            "before": asdict(self.before),
            "after": asdict(self.after),
        }


def fine_tune(
    design: DesignLike,
    data: DataLike | None = None,
    *,
    cell: CellLike | None = None,
    sigma: float = 3.0,
    sizes: Sequence[str] | None = None,
    weight_bits: Sequence[int] | None = None,
    storage: StorageName | None = None,
    price: float = 0.0,
    pruning: float = 0.0,
    unit_current_na: float | None = None,
    steps: int | None = None,
    shift: float = 0.0,
    balanced: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    input_bits: int | Literal["analog"] | None = None,
) -> FineTuned:
    """Train a design further with mismatch-aware training, and verify it before and after.

    It is trained on the training split at three softmax temperatures, and the validation split chooses.

    Args:
        design: A design, its file, or a built-in name; usually one from `import_network`.
        data: A data file, a built-in set, a `DataSource` or a `Dataset`. Default: the design's own.
        cell: The cell model to train for. Default: the design's own.
        sigma: The level that training aims at, and that the figures are verified at.
        sizes: The cell's size for each layer with weights, or one for all. Default: the design's.
        weight_bits: Likewise, the bits of a weight, with its sign. Default: as many as the layer has.
        storage: "latch", "wired" or "external". Default: the design's.
        price: How much loss is worth paying for a chip that is e times smaller. Not with external storage.
        pruning: The share of each layer's weights that become zero and get no cell.
        unit_current_na: The most current for an input of 1.0. Default: the design's, or more if its
            inputs then stay below 30 % of the cell's range.
        steps: The steps of each training. Default: what follows from the number of patterns. With 0, the
            design is only moved to `cell`.
        shift: Images move by up to this many pixels in training.
        balanced: Train as if all classes were equally frequent.
        seed: The seed of the order of the patterns.
        progress: Called with the steps taken and the steps in all.
        input_bits: The bits of a digital input, or "analog". Default: the design's.
    """
    start = resolve_design(design)
    model = resolve_cell(start, cell, mismatch=True)
    source, splits = _splits(start, data)
    layers = [layer for layer in start.layers if not isinstance(layer, AveragePool)]
    own_sizes = [layer.cell_size if layer.cell_size in model.sizes else None for layer in layers]
    own_bits = [max(2, 1 + layer.branches.bit_count()) for layer in layers]
    settings = TrainingSettings(
        Architecture(tuple(len(layer.bias_codes) for layer in layers[:-1])),
        unit_current_na=_unit_current_na(start, model, splits.train)
        if unit_current_na is None
        else unit_current_na,
        headroom=HEADROOM,
        method="mismatch-aware",
        steps=steps or "auto",
        learning_rate=LEARNING_RATE,
        margin=0.0,
        pruning=pruning,
        shift=shift,
        sigma=sigma,
        cell_sizes=tuple(sizes or own_sizes),
        layer_bits=tuple(weight_bits or own_bits),
        storage=storage_of(storage or start.storage),
        price=price,
        balanced=balanced,
        input_bits=start.input_bits if input_bits is None else None if input_bits == "analog" else input_bits,
        unsettled=start.unsettled_na / start.unit_current_na or TrainingSettings.unsettled,
    )
    if not 0 < sigma <= model.valid_sigma:
        raise DseError(
            f"The cell model '{model.name}' covers levels up to {model.valid_sigma:g}σ, not {sigma:g}σ."
        )
    if not model.has_mismatch:
        warn(f"The cell model '{model.name}' has no mismatch data, so training and the figures leave it out.")
    # On another cell, a size that it lacks becomes its default size, and the period is another.
    before = replace(
        start,
        layers=tuple(
            each if each.cell_size in model.sizes else replace(each, cell_size=None) for each in start.layers
        ),
        input_bits=start.input_bits if model.digital is not None else None,
    )
    if settings.input_bits and model.digital is None:
        raise DseError(f"The cell '{model.name}' has no digital inputs. Train with --input-bits analog.")
    if model.sha256 != start.cell.sha256:
        before = timed(before, model, splits.train.features, settings.unsettled)
    on_validation = _figures(before, model, splits.validation, sigma)
    periods = {key: before.provenance[key] for key in (MEASURED, ESTIMATED) if key in before.provenance}
    tuned = [replace(before, provenance=periods)]
    if steps != 0:
        tuned = _candidates(settings, start, model, splits.train, seed, progress)
    elif sizes or weight_bits or storage or price or pruning or unit_current_na or input_bits:
        raise DseError(
            "With --steps 0 the design keeps its weights and hardware. Leave out the other options."
        )
    found = [_figures(each, model, splits.validation, sigma) for each in tuned]
    best = max(range(len(tuned)), key=lambda at: (found[at].leading, found[at].nominal_accuracy))
    if found[best].leading < on_validation.leading:
        warn(
            f"On the validation split, the verified accuracy fell from {on_validation.leading:.1%} to "
            f"{found[best].leading:.1%}."
        )
    origin = {
        "command": "dse fine-tune" + " --steps 0" * (steps == 0),
        "dse": __version__,
        "design_sha256": start.sha256,
        "before": start.provenance,
        **summarize(splits).provenance,
    }
    result = replace(
        tuned[best],
        cell=start.cell if cell is None and model.sha256 == start.cell.sha256 else _reference(model, cell),
        data=source,
        patterns_file=None,
        name=start.name,
        provenance={**origin, **tuned[best].provenance},
    )
    return FineTuned(result, sigma, *(_figures(each, model, splits.test, sigma) for each in (before, result)))


def _reference(model: CellModel, cell: CellLike | None) -> CellRef:
    return CellRef.of(model, None if isinstance(cell, CellModel) else cell)


def _splits(design: Design, data: DataLike | None) -> tuple[DataSource | None, Splits]:
    """What the new design stores of its data, and the splits with the design's inputs and classes."""
    source = None
    if isinstance(data, Dataset):
        splits = split(data, DEFAULT_SHARE, DEFAULT_SHARE, 0)
    else:
        source = (
            design.data
            if data is None
            else data
            if isinstance(data, DataSource)
            else DataSource(os.fspath(data))
        )
        if source is None:
            raise DseError("This design names no data set. Give it the patterns to train on with --data.")
        shape = design.source_order.shape if design.source_order else ()
        # Images with their channels first are read only for a network that took them so.
        dataset = source.load(Expected(design.inputs, shape=shape) if len(shape) == 3 else None)
        source = source.pinned(dataset)
        splits = source.splits(dataset)
    training, validation, test = (
        fitted_to(design, part) for part in (splits.train, splits.validation, splits.test)
    )
    for sentence in split_caveats(splits):
        warn(sentence)
    return source, replace(splits, train=training, validation=validation, test=test)


def _unit_current_na(design: Design, cell: CellModel, data: Dataset) -> float:
    largest = float(np.abs(design.preprocessing.apply(data.features)).max())
    return max(design.unit_current_na, round_down(INPUT_SHARE * cell.input.range_na[1] / (largest or 1.0)))


def _candidates(
    settings: TrainingSettings,
    start: Design,
    cell: CellModel,
    data: Dataset,
    seed: int,
    progress: Callable[[int, int], None] | None,
) -> list[Design]:
    designs: list[Design] = []

    def report(at: Checkpoint) -> None:
        if progress is not None:
            progress(len(designs) * at.steps + at.step, len(SOFTMAX_TEMPERATURES) * at.steps)

    for temperature in SOFTMAX_TEMPERATURES:
        each = replace(settings, temperature=temperature)
        designs.append(train(each, data, cell, seed, callback=report, start=start).design)
    return designs


def _figures(design: Design, cell: CellModel, data: Dataset, sigma: float) -> Figures:
    scorer = Scorer(design, cell, data, (sigma,))
    plain = scorer.proof(mismatch=False)
    return Figures(
        plain.patterns,
        plain.nominal_accuracy,
        plain.levels[0].verified_accuracy,
        scorer.proof(mismatch=True).levels[0].verified_accuracy if cell.has_mismatch else None,
        scorer.costs.area_um2,
        scorer.costs.chip_area_um2,
    )
