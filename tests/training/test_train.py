import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dse.cell import load_cell
from dse.chip.cost import cost
from dse.data import Dataset, DataSource
from dse.errors import DseError
from dse.network import to_patterns, wire
from dse.network.evaluate import (
    Chip,
    accuracy,
    evaluate,
    evaluate_ideal,
    margins_na,
    node_currents,
)
from dse.network.file import design_text, parse_design
from dse.training import (
    Architecture,
    Convolution,
    Diverged,
    Quantization,
    TrainingSettings,
    check,
    compilations,
    train,
    train_many,
)
from dse.training.compiled.cache import program_folder
from dse.verify import verify_patterns
from tests.support import cut_in_half, random_cell, sized_cell

CELL = random_cell(spread=0.06, limit_na=1000.0)
IRIS = DataSource("iris").splits().train
AWARE = TrainingSettings(steps=400)
IDEAL = replace(AWARE, method="quantization-aware")
# As many shared symbols as the shipped cells have, so that all share a compilation.
SIZED = sized_cell(mismatch=0.05, limit_na=1000.0)
SIZED = SIZED.with_stages(lambda stage: replace(stage, shared=np.pad(stage.shared, ((0, 0), (0, 0), (0, 5)))))
TAIL = replace(AWARE, method="mismatch-aware", margin=0.0, storage="wired", cell_sizes=("small", "medium"))
GRID = [Chip(np.array([a, b])) for a in np.linspace(-3, 3, 5) for b in np.linspace(-3, 3, 5)]


def ideal_accuracy(design, data):
    patterns = to_patterns(design, data)
    return accuracy(design, evaluate_ideal(design, patterns.inputs_na), patterns.labels)


def robust_accuracy(design, cell):
    patterns = to_patterns(design, IRIS)
    outputs_na = np.array([evaluate(design, cell, patterns.inputs_na, chip) for chip in GRID])
    return np.mean(margins_na(design, outputs_na, patterns.labels).min(axis=0) > 0)


def test_variation_aware_training_holds_where_the_papers_way_does_not():
    cell = random_cell(spread=0.2, limit_na=1000.0)
    methods = AWARE, replace(AWARE, method="post-training")
    aware, paper = ([train(settings, IRIS, cell, seed).design for seed in range(5)] for settings in methods)
    assert min(ideal_accuracy(design, IRIS) for design in paper) > 0.95
    aware, paper = (np.mean([robust_accuracy(design, cell) for design in found]) for found in (aware, paper))
    assert aware > paper + 0.1


def test_mismatch_aware_training_verifies_with_mismatch_where_the_ideal_network_does_not():
    cell, found = load_cell("sized"), []
    for method in ("mismatch-aware", "quantization-aware"):
        design = train(replace(TAIL, method=method, storage=None, cell_sizes=("small",)), IRIS, cell).design
        result = verify_patterns(
            design, cell, to_patterns(design, IRIS), (2.0,), mismatch=True, counterexamples=False
        )
        found.append(result.levels[0].verified_accuracy)
    assert found[0] > found[1] + 0.1


def test_a_price_buys_area_and_drops_idle_inputs():
    cell = replace(load_cell("matched"), covers_builds=True)
    noisy = replace(
        IRIS, features=np.c_[IRIS.features[:, 2:], np.random.default_rng(0).normal(size=(len(IRIS), 2))]
    )
    free, priced = (
        train(replace(TAIL, cell_sizes=(), price=price), noisy, cell).design for price in (0.0, 0.3)
    )
    assert cost(priced, cell).chip_area_um2 < 0.6 * cost(free, cell).chip_area_um2
    assert wire(free)[0].has_front.all() and not wire(priced)[0].has_front[2:].any()
    assert ideal_accuracy(priced, noisy) > 0.9


def test_a_batch_trains_each_run_as_if_alone():
    runs = [(IRIS, 0), (IRIS.take(np.arange(40)), 1)]
    settings = replace(TAIL, steps=200, price=0.1)
    together = train_many(settings, runs, SIZED)
    for (data, seed), found in zip(runs, together, strict=True):
        alone = train(settings, data, SIZED, seed)
        np.testing.assert_allclose(found.curve, alone.curve, rtol=0.02)
        np.testing.assert_array_equal(found.design.preprocessing.offset, alone.design.preprocessing.offset)
    assert together[0].curve[0] != pytest.approx(together[1].curve[0], rel=0.02)
    assert [each.stopped for each in train_many(settings, runs, SIZED, callback=lambda at: True)] == [True]


def test_the_stored_design_has_the_loss_that_training_reports():
    settings = replace(IDEAL, steps=401, weight_decay=1.0, quantization=Quantization(4, 1.0, 4))
    trained = train(settings, IRIS, CELL)
    design = parse_design(design_text(trained.design))
    scores = evaluate_ideal(design, design.input_currents_na(IRIS.features)) / design.unit_current_na
    losses = np.logaddexp.reduce(scores / settings.temperature, axis=1)
    losses -= scores[np.arange(len(IRIS)), IRIS.labels] / settings.temperature
    assert trained.curve[-1] == (401, pytest.approx(losses.mean(), rel=1e-4))
    assert set(np.abs(design.layers[0].codes).ravel()) <= set(range(0, 15, 2))
    assert not (design.layers[0].bias_codes % 16).any()


def test_runs_share_a_compilation_and_do_not_affect_each_other():
    first = train(AWARE, IRIS, CELL, 5).design
    before = compilations()
    other = replace(AWARE, architecture=Architecture((13,)), quantization=Quantization(5), steps=130)
    train(
        replace(other, learning_rate=0.1, unit_current_na=30.0, margin=2.0, pruning=0.3), IRIS, random_cell(1)
    )
    assert compilations() == before
    assert (
        train(AWARE, IRIS, CELL, 5).design.sha256 == first.sha256 != train(AWARE, IRIS, CELL, 6).design.sha256
    )


def test_a_new_process_trains_the_same_design_in_silence_and_keeps_its_program(tmp_path):
    script = "from tests.training.test_train import *; in_a_new_process()"
    environment = {**os.environ, "DSE_CACHE": str(tmp_path / "a cache")}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (result.stdout.split(), result.stderr) == (
        [train(IDEAL, IRIS, CELL, 3).design.sha256, "mended"],
        "",
    )


def in_a_new_process():
    assert "tensorflow" not in sys.modules
    print(train(IDEAL, IRIS, CELL, 3).design.sha256)
    from dse.training.compiled.program import Program

    def doubled(function=lambda x: [2 * x]):
        return Program(function, [((2,), "float32")], "double")([np.ones(2, np.float32)])[0].tolist()

    def kept():
        return {path: path.stat().st_mtime_ns for path in program_folder().iterdir()}

    assert doubled() == [2, 2] and len(first := kept()) == 6  # two graphs, executables and checksums
    assert doubled(None) == [2, 2] and kept() == first  # neither traced nor compiled again
    for kind in ("xla*.pb", "xla*.sha256", "graph*"):
        for path in program_folder().glob(kind):
            cut_in_half(path)
        assert doubled() == [2, 2]
    print("mended")


def test_only_notices_are_held_back(capfd):
    from dse.training.runtime import without_notices

    with without_notices():
        os.write(2, b"E0000 failed call to cuInit: UNKNOWN ERROR\nE0000 out of memory\n")
    assert capfd.readouterr().err == "E0000 out of memory\n"


@pytest.mark.parametrize("settings", [AWARE, IDEAL], ids=["on chips", "ideal"])
def test_signals_stay_in_range(settings):
    design = train(replace(settings, unit_current_na=5000.0), IRIS, CELL).design
    inputs_na = design.input_currents_na(IRIS.features)
    assert max(node_currents(design, CELL, inputs_na, chip)[1].max() for chip in GRID) < 900
    assert design.unit_current_na > 200  # the inputs allow 260 nA, and the penalty keeps most of that


@pytest.mark.parametrize("steps", [50, 400])
def test_pruning_reaches_its_share(steps):
    design = train(replace(IDEAL, pruning=0.5, steps=steps), IRIS, CELL).design
    assert design.omit_zero_cells and all(np.mean(layer.codes == 0) >= 0.5 for layer in design.layers)
    assert steps < 100 or ideal_accuracy(design, IRIS) > 0.9


def test_a_single_rectified_output():
    data = DataSource("breast_cancer").splits().train
    design = train(replace(IDEAL, architecture=Architecture((8, 16), (), True, True)), data, CELL).design
    assert design.architecture == "30-8-16-1" and design.threshold > 0
    assert ideal_accuracy(design, data) > 0.97


def test_a_convolution_with_pooling_learns_on_the_cell_model():
    rng, labels = np.random.default_rng(0), np.arange(64) % 2
    images = rng.uniform(0, 0.3, (64, 6, 6))
    for image, label in zip(images, labels, strict=True):
        (image.T if label else image)[rng.integers(1, 5)] = 1
    bars = Dataset(images.reshape(64, -1), labels, ("row", "column"), image_shape=(6, 6, 1))
    architecture = Architecture((), (Convolution(3, 3, pool=2),))
    design = train(replace(AWARE, architecture=architecture, shift=0.5, steps=200), bars, CELL).design
    assert design.architecture == "6x6x1-conv3k3-pool2-2"
    assert ideal_accuracy(design, bars) > 0.95


def test_a_callback_sees_each_design_and_can_stop():
    seen = []
    trained = train(IDEAL, IRIS, CELL, callback=lambda at: seen.append(at) or at.step == 200)
    assert trained.stopped and trained.curve == tuple((at.step, at.loss) for at in seen)
    assert seen[0].design().sha256 != seen[1].design().sha256 == trained.design.sha256


def test_divergence_is_an_error():
    huge = replace(IRIS, features=IRIS.features * 1e38)
    with pytest.raises(Diverged, match="100 steps"):
        train(replace(IDEAL, scaling="none"), huge, CELL)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"architecture": Architecture(single_output=True)}, "has 3"),
        ({"architecture": Architecture(convolutions=(Convolution(),))}, "images"),
        ({"architecture": Architecture((4000, 4000))}, "past the limit"),
        ({"mismatch": True}, "has none"),
        ({"method": "variation_aware"}, "Did you mean 'variation-aware'"),
        ({"steps": 0}, "steps"),
        ({"pruning": 1.0}, "pruning"),
        ({"learning_rate": float("nan")}, "learning_rate"),
    ],
)
def test_impossible_runs_are_refused(changes, message):
    with pytest.raises(DseError, match=message):
        check(replace(AWARE, **changes), IRIS, CELL)


def test_a_cell_without_signed_inputs_gets_none():
    cell = replace(CELL, input=replace(CELL.hidden, range_na=(0.0, 1000.0)))
    assert train(IDEAL, IRIS, cell).design.input_currents_na(IRIS.features - 9).min() == 0
    with pytest.raises(DseError, match="minmax"):
        check(replace(IDEAL, scaling="standard"), IRIS, cell)
