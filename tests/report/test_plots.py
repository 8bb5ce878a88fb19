"""What the plots draw, against plain evaluation; and that unusual designs and cells can be drawn at all."""

import io
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.path import Path

from dse.api.cell_show import plot_cell
from dse.cell import save_cell
from dse.errors import DseError
from dse.network import Patterns
from dse.network.evaluate import Chip, accuracy, evaluate, margins_na
from dse.report.enclosure_plots import Example, draw_neuron, draw_projection, polygon
from dse.report.finalist import design_plots
from dse.report.verdict_plots import accuracy_map, confusion_counts, draw_conditions
from dse.verify import verify_patterns
from tests.report.support import comparator
from tests.support import assert_refused, random_cell, random_chip, random_design, run_dse, sized_cell


def own_patterns(design, cell, count=40, scale_na=60):
    inputs_na = np.random.default_rng(0).normal(0, scale_na, (count, design.inputs))
    outputs = evaluate(design, cell, inputs_na)
    return Patterns(inputs_na, outputs.argmax(axis=1) if design.outputs > 1 else (outputs[:, 0] > 0) * 1)


def is_picture(png):
    return imread(io.BytesIO(png))[..., :3].std() > 0.02


def test_polygon_by_hand():
    normals = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]], dtype=float)
    corners = polygon(normals, np.array([2.0, 2, 0, 0, 3]))
    assert sorted(corners.round(9).tolist()) == [[0, 0], [0, 2], [1, 2], [2, 0], [2, 1]]


@pytest.mark.parametrize("method", ["split", "polyzonotope", "zonotope"])
def test_drawn_projection_holds_every_chip_in_the_box(method):
    cell, design, rng = random_cell(), random_design(), np.random.default_rng(0)
    patterns = own_patterns(design, cell, 1)
    chips = [random_chip(rng, design, cell) for _ in range(200)]
    outputs = np.array([evaluate(design, cell, patterns.inputs_na, chip)[0] for chip in chips])
    z = np.array([chip.z for chip in chips])
    axes = Figure().add_subplot()
    example = Example(design, cell, patterns.inputs_na[0], int(patterns.labels[0]), 3.0, outputs, z, "chips")
    draw_projection(axes, example, (method,))
    points = axes.lines[0].get_xydata()
    assert points[:, 0].tolist() == outputs[:, patterns.labels[0]].tolist()
    assert Path(axes.patches[0].get_xy()).contains_points(points).all()


def test_failure_map_has_the_first_parameter_across():
    cell, design = random_cell(parameters=3, spread=0.15), random_design(1)
    patterns = own_patterns(design, cell, 200)
    steps, found = accuracy_map(design, cell, patterns, 3.0)
    assert not np.array_equal(found, found.T)
    for row, column in ((0, -1), (-1, 0), (5, 30)):
        outputs = evaluate(design, cell, patterns.inputs_na, Chip(np.array([steps[column], steps[row], 0])))
        assert found[row, column] == accuracy(design, outputs, patterns.labels)


def test_failure_map_is_that_of_the_worst_corner_of_the_conditions():
    cell, design = sized_cell(spread=0.1), random_design(1)
    patterns = own_patterns(design, cell, 100)
    steps, found = accuracy_map(design, cell, patterns, 3.0)
    corners = [
        accuracy(design, evaluate(design, cell, patterns.inputs_na, Chip(np.array(z))), patterns.labels)
        for z in product(steps[-1:], steps[:1], (-1, 1), (-1, 1))
    ]
    assert found[0, -1] == min(corners) < max(corners)


def test_conditions_are_drawn_in_their_own_units():
    cell, design = sized_cell(parameters=1), random_design(1)
    patterns, figure = own_patterns(design, cell), Figure()
    draw_conditions(figure, design, cell, patterns)
    line = figure.axes[1].lines[0]
    hot_and_low = evaluate(design, cell, patterns.inputs_na, Chip(np.array([0.0, 1, -1])))
    close = np.quantile(margins_na(design, hot_and_low, patterns.labels), 0.1)
    assert (line.get_label(), *line.get_xydata()[-1]) == ("1.14 V", 85, pytest.approx(close))

    example = Example(design, cell, patterns.inputs_na[0], 0, 3.0, np.zeros((0, 3)), np.zeros((0, 3)), "")
    axes = draw_neuron(Figure(), example)
    assert axes.get_ylabel() == "temperature (°C)"
    assert axes.xy_dataLim.extents.tolist() == pytest.approx([-3, -40, 3, 85])


def test_confusion_by_hand():
    cell = random_cell()
    design = comparator(cell)
    patterns = Patterns(np.array([[200.0, 20], [20, 200], [20, 200], [200, 20]]), np.array([0, 1, 1, 1]))
    (level,) = verify_patterns(design, cell, patterns, (3,)).levels
    counts = confusion_counts(design, cell, patterns, level)
    assert counts.tolist() == [[[1, 0, 0], [0, 2, 0]], [[0, 0, 0], [1, 0, 0]]]


@pytest.mark.parametrize(
    ("parameters", "widths", "scale_na"),
    [(1, (4, 5, 1), 60), (3, (4, 30), 60), (2, (4, 5, 3), 1e5)],
    ids=["one parameter and one output", "thirty classes", "nothing in range"],
)
def test_unusual_designs_are_drawn(parameters, widths, scale_na):
    cell, design = random_cell(parameters=parameters), random_design(widths=widths)
    plots = design_plots(design, cell, own_patterns(design, cell, scale_na=scale_na))
    assert len(plots) == 5
    assert all(map(is_picture, plots.values()))


def test_cell_plot_as_a_user(tmp_path):
    save_cell(replace(sized_cell(), name="$1_$", sensitivity={"p0": 0.7, "p1": 0.3}), tmp_path / "cell.json")
    arguments = "cell", "show", tmp_path / "cell.json", "--plot", tmp_path / "cell.png"
    assert "Sensitivity" in run_dse(*arguments).stdout
    assert is_picture((tmp_path / "cell.png").read_bytes())
    assert_refused(run_dse(*arguments), "--force")
    with pytest.raises(DseError, match=r"ends in \.png"):
        plot_cell(tmp_path / "cell.json", tmp_path / "cell.txt")


def test_shipped_cell_plot_shows_its_held_out_chips(tmp_path):
    assert "held-out chips" in plot_cell("compact", tmp_path / "cell.svg").read_text(encoding="utf-8")
