"""What a new experiment searches where it says nothing, and the trials that it begins with.

Both follow from the data's size and shape and from the cell. An experiment of format version 1 has neither.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dse.cell import CellModel
from dse.cell.hardware import code_areas_um2
from dse.data import Dataset, Splits
from dse.data.caveats import FEW_GROUPS
from dse.data.splits import most_folds
from dse.scoring.metrics import BALANCED_PREFIX
from dse.search.experiment.definition import Experiment
from dse.search.experiment.space import (
    LAYER_COUNTS,
    Choice,
    Dimension,
    Range,
    Space,
    base_of,
    build_space,
    check_effects,
    layer_of,
    layers,
    point,
)
from dse.search.store.record import Params, Value
from dse.training import default_steps

# With fewer validation patterns than the first, too many designs tie. More than the second only cost time.
FEW_PATTERNS, ENOUGH_PATTERNS = 300, 1500
LARGE_TRAINING_SPLIT = 3000
# So many patterns can train a wide network, whose many cells average their mismatch out.
AMPLE_TRAINING_SPLIT, WIDEST = 10_000, 256
FOLDS = 4
BOXES = 50
POSITIONS = 24  # of a convolution along a series


def completed(experiment: Experiment, splits: Splits, cells: Sequence[CellModel]) -> Experiment:
    """The experiment with all that it left open filled in. Its objectives are settled already."""
    left, train = experiment.left_open, splits.train
    large = len(train) > LARGE_TRAINING_SPLIT
    scoring: dict[str, Any] = {"boxes": BOXES} if "scoring.boxes" in left else {}
    if "scoring.folds" in left and _needs_folds(splits):
        most = most_folds(train, splits.validation)
        if experiment.defaults.folds_need_each_class:
            most = min(most, int(np.bincount(np.r_[train.labels, splits.validation.labels]).min()))
        scoring["folds"] = max(1, min(FOLDS, most))
    space = experiment.space
    if "space" in left:
        space = _space(experiment, train, cells)
        check_effects(space, experiment.given)
    if "search.finalists" in left and len(splits.test) > ENOUGH_PATTERNS:
        experiment = experiment.with_search(finalists=1)
    return replace(
        experiment,
        space=space,
        trials=(40 if large else 60) if "trials" in left else experiment.trials,
        scoring=experiment.scoring.model_copy(update=scoring),
        left_open=frozenset(),
    )


def _needs_folds(splits: Splits) -> bool:
    """Whether the validation split is too small to rank by. A data set's own is used as it is."""
    validation = splits.validation
    groups = validation.bundles if validation.origin.group else None
    few = groups is not None and len(np.unique(groups)) < FEW_GROUPS
    return (few or len(validation) < FEW_PATTERNS) and not validation.origin.validation


def sizes_by_area(cell: CellModel) -> list[str]:
    def area(size: str) -> float:
        areas = code_areas_um2(cell, "hidden", size)
        return 0.0 if areas is None else float(areas.max())

    return sorted(cell.sizes, key=area)


def first_trials(experiment: Experiment, train: Dataset, cells: Mapping[str, CellModel]) -> list[Params]:
    """The points of the space that are nearest to designs which usually work."""
    trials: list[Params] = []
    for key, cell in cells.items():
        for guess in _guesses(train, cell):
            params = _nearest_point(experiment.space, {**guess, "cell": key})
            trials += [params] * (params not in trials)
    return trials


def _space(experiment: Experiment, train: Dataset, cells: Sequence[CellModel]) -> dict[str, Dimension]:
    given, keys = experiment.given, list(experiment.cell_origins)
    defaults = _fixed(experiment, train, cells)
    # A layer that the file describes is one that it wants.
    for count in ("convolutions", "depth"):
        named = [
            (layer_of(key) or (key, 1))[1] for key in given if LAYER_COUNTS.get(base_of(key)) == (count,)
        ]
        defaults |= {count: Choice((max(named),))} if named else {}
    if experiment.search.default_space:
        described = bool((given.keys() | defaults.keys()) & {"convolutions", "depth"})
        wired = (defaults | dict(given))["storage"] == Choice(("wired",))
        searched = _network(train, cells, described, wired) | _searched(train, cells)
        if experiment.search.sampler == "grid":  # a grid over all of them would never end
            guess = _guesses(train, cells[0])[0]
            searched = {key: Choice((_nearest(each, guess.get(key)),)) for key, each in searched.items()}
        defaults = searched | defaults
        if (defaults | dict(given))["storage"] == Choice(("external",)):
            del defaults["price"]
        if "scaling" in given:  # the clip suits a window alone
            defaults.pop("input_clip", None)
    bits = defaults.pop("weight_bits", None)
    space = build_space(keys, {**defaults, **given})
    if bits is not None and "weight_bits" not in given:
        most = layers("weight_bits", {key: each.extremes[-1] for key, each in space.items()})
        defaults |= {f"weight_bits_{layer + 1}": bits for layer in range(most)}
    return build_space(keys, {**defaults, **given})


def _fixed(experiment: Experiment, train: Dataset, cells: Sequence[CellModel]) -> dict[str, Dimension]:
    """Training that aims at the first objective, for as long as the data needs."""
    sampled = experiment.given.keys() & {"chips", "mismatch", "mismatch_sigma"}
    methods = experiment.given.get("method", Choice(("variation-aware" if sampled else "mismatch-aware",)))
    values: dict[str, Value] = {
        "method": methods.values[0],
        "margin": float("variation-aware" in methods.values),  # mismatch-aware training finds its own
        "mismatch": all(cell.has_mismatch for cell in cells),
        "sigma": max(experiment.scoring.sigmas),
        "steps": default_steps(train),
        "balanced": BALANCED_PREFIX in experiment.objectives[0].metric,
        "storage": "wired" if all(cell.covers_builds for cell in cells) else "external",
    }
    return {key: Choice((value,)) for key, value in values.items()}


def _network(
    train: Dataset, cells: Sequence[CellModel], described: bool, wired: bool
) -> dict[str, Dimension]:
    """A network whose layers the file has `described` gets no convolution that it did not ask for.

    With `wired` weights, training thins out what exceeds the fan-out. Bias cells get more fronts instead.
    """
    classes, images = len(train.classes), train.holds_images
    # All widths up to 16, 32 or 64 share one compiled program.
    widest = 64 if images or classes > 16 else 32 if classes > 6 or len(train) > 1000 else 16
    widest = WIDEST if _ample(train) else widest
    if not wired:
        stages = (stage for cell in cells for _, name, stage in cell.all_stages() if name != "bias")
        widest = min(widest, *(stage.fan_out or widest for stage in stages))
    network: dict[str, Dimension] = {
        "filters": Choice((8, 16, 32) if _ample(train) else (8, 16)),
        "depth": Range(0, 1),
        "width": Range(max(2, min(classes - 1, widest // 2)), max(widest, 3), log=True),
        "single_output": Choice((classes == 2,)),
    }
    side = min(train.input_shape[:2]) if images else 0
    if train.series and not described:
        network |= _along_steps(math.prod(train.input_shape[:2]), wired)
    elif side >= 12 and not described and wired:
        # A few strided filters hold better under mismatch than many layers do.
        stride = round(side / 4.5)
        network |= {
            "convolutions": Range(0, 1),
            "kernel": Choice((2 * stride - 1,)),
            "stride": Choice((stride,)),
        }
    return network


def _along_steps(steps: int, wired: bool) -> dict[str, Dimension]:
    """Each position has cells of its own, so there are about two dozen. A step is in up to three windows."""
    stride = min(max(round(steps / POSITIONS), 1), 31)
    kernel = 2 * stride + 1
    if (positions := (steps - kernel) // stride + 1) < 2:
        return {}
    return {
        "convolutions": Range(0, 1),
        "filters": Choice((4, 8) if wired else (4,)),
        "kernel": Choice((kernel,)),
        "stride": Choice((stride,)),
        "pool": Choice((1, 4 if positions >= 8 else 2)),
    }


def _searched(train: Dataset, cells: Sequence[CellModel]) -> dict[str, Dimension]:
    reach_na = min(cell.hidden.range_na[1] for cell in cells)
    least_na, most_na = (float(f"{share * reach_na:.2g}") for share in (0.08, 0.4))
    searched: dict[str, Dimension] = {
        "weight_bits": Range(3, 6),
        "unit_current_na": Range(least_na, most_na, log=True),
        "headroom": Choice((0.05 if len(train) > LARGE_TRAINING_SPLIT else 0.15,)),
        "learning_rate": Range(0.007, 0.05, log=True),
        "temperature": Range(0.3, 2.0, log=True),
        "price": Range(0.005, 0.5, log=True),
    }
    if _ample(train):  # over its many steps, the usual rate and price would silence most neurons
        searched |= {
            "learning_rate": Range(0.004, 0.03, log=True),
            "temperature": Range(0.5, 3.0, log=True),
            "price": Range(0.001, 0.5, log=True),
            "batch_size": Choice((128,)),
        }
    if train.series and not _ample(train):
        # Neighbouring steps say much the same, so a few of them do as well as all, on far less area.
        searched |= {"price": Range(0.02, 0.3, log=True), "loss_limit": Range(1.0, 8.0, log=True)}
    if not train.holds_images:
        searched["weight_decay"] = Range(0.003, 0.3, log=True)
    elif not _ample(train):  # few images gain from being moved about
        searched["shift"] = Choice((0.5,))
    if all(cell.periphery for cell in cells):
        searched |= _for_a_decision(train, reach_na)
    sizes = [size for size in sizes_by_area(cells[0]) if all(size in cell.sizes for cell in cells)]
    return searched | ({"cell_size": Choice(tuple(sizes))} if sizes else {})


def _for_a_decision(train: Dataset, reach_na: float) -> dict[str, Dimension]:
    """A decision stage needs leads of hundreds of nA, so currents are high and inputs use all their range."""
    least_na, most_na = (float(f"{share * reach_na:.2g}") for share in (0.3, 0.9))
    searched: dict[str, Dimension] = {
        "weight_bits": Range(4, 5),
        "unit_current_na": Range(least_na, most_na, log=True),
        "headroom": Choice((0.05,)),
        "temperature": Range(0.08, 0.6, log=True),
        "price": Range(0.005, 0.3, log=True),
        "loss_limit": Range(1.0, 8.0, log=True),
        "unsettled": Range(0.01, 0.1, log=True),
    }
    if _ample(train):
        searched["learning_rate"] = Range(0.004, 0.012, log=True)
    if train.image_shape is None:
        searched |= {"scaling": Choice(("window",)), "input_clip": Range(0.08, 0.5, log=True)}
        searched["weight_decay"] = Range(0.001, 0.1, log=True)
    return searched


def _guesses(train: Dataset, cell: CellModel) -> list[dict[str, Any]]:
    """An accurate network, the same without a hidden layer, and then cheaper ones."""
    images, classes = train.holds_images, len(train.classes)
    sizes: Sequence[str | None] = sizes_by_area(cell) or [None]
    middle = sizes[len(sizes) // 2]
    accurate = {
        **{"convolutions": 0, "depth": 1, "width": max(8, 3 * classes), "filters": 16},
        **{"weight_bits": 6, "cell_size": sizes[-1], "storage": "wired", "scaling": "standard"},
        **{"unit_current_na": math.inf, "learning_rate": 0.02, "weight_decay": 0.03, "price": 0.02},
        **{"temperature": 0.7, "margin": 0.0, "pruning": 0.0, "method": "mismatch-aware"},
    }
    wide = {"width": WIDEST, "learning_rate": 0.005, "weight_decay": 0.0, "price": 0.001, "temperature": 2.0}
    cheap = {"depth": 0, "weight_bits": 4, "cell_size": middle, "price": 0.1}
    changes: list[dict[str, Any]] = [
        wide if _ample(train) else {},
        {"depth": 0},
        cheap,
        {**cheap, "weight_bits": 3, "cell_size": sizes[0], "price": 0.2},
        {**cheap, "depth": 1, "weight_bits": 5, "width": 2 * classes},
        {"convolutions": 1, "depth": 0} if images else {"depth": 0, "cell_size": sizes[0]},
    ]
    if train.series and not _ample(train):
        accurate |= {"loss_limit": 2.0, "price": 0.1, "temperature": 0.4, "learning_rate": 0.03}
        changes = [
            {"depth": 0},
            {"depth": 0, "cell_size": middle},
            {"price": 0.02},
            {**cheap, "cell_size": sizes[0]},
            {"convolutions": 1, "pool": 4, "depth": 0, "price": 0.02},
        ]
    if cell.periphery:
        accurate |= {"scaling": "window", "temperature": 0.2, "weight_decay": 0.003, "unsettled": 0.02}
        wide["temperature"] = 0.3
    return [accurate | change for change in changes]


def _ample(train: Dataset) -> bool:
    return len(train) >= AMPLE_TRAINING_SPLIT


def _nearest_point(space: Space, wanted: Mapping[str, Any]) -> Params:
    return point(space, lambda key, dimension: _nearest(dimension, wanted.get(base_of(key))))


def _nearest(dimension: Dimension, wanted: Any) -> Value:
    """Without a wish, the middle."""
    if isinstance(dimension, Range):
        middle = math.sqrt(dimension.min * dimension.max) if dimension.log else sum(dimension.extremes) / 2
        return dimension.nearest(middle if wanted is None else wanted)
    if wanted in dimension.values:
        return dimension.values[dimension.values.index(wanted)]
    if isinstance(wanted, int | float) and not isinstance(dimension.values[0], str):
        limit = min(wanted, dimension.extremes[-1])
        return min(dimension.values, key=lambda value: abs(float(value) - limit))
    return dimension.values[(len(dimension.values) - 1) // 2]
