import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dse.data import Dataset, Preprocessing
from dse.network.evaluate import evaluate_ideal, predictions
from tests.support import random_design

BENCHMARKS = Path(__file__).parents[2] / "experiments" / "benchmarks"
pytestmark = pytest.mark.skipif(shutil.which("yosys") is None, reason="needs Yosys")


@pytest.fixture
def logic(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("logic")


@pytest.fixture
def liberty(tmp_path):
    """Made-up cells: each has an area of 2 µm², pins of 0.01 pF and an internal energy of 0.003 pJ."""
    energy = 'internal_power () { rise_power (t) { index_2 ("0, 1"); values ("0.003, 0.003"); } }'
    cells = "".join(
        f"cell ({name}) {{ area : 2;\n"
        + "".join(f"pin ({pin}) {{ direction : input; capacitance : 0.01; }}\n" for pin in pins)
        + f'pin (Y) {{ direction : output; function : "{function}"; {energy} }} }}\n'
        for name, pins, function in [
            ("inv", "A", "!A"), ("buffer", "A", "A"), ("nand2", "AB", "!(A*B)"), ("xor2", "AB", "(A^B)"),
        ]
    )  # fmt: skip
    path = tmp_path / "cells.lib"
    path.write_text(f"library (own) {{ capacitive_load_unit (1,pf); nom_voltage : 2;\n{cells}}}\n")
    return path


def test_a_glitch_takes_energy(logic, liberty):
    gates = logic.mapped(
        "module network(input [0:0] x, output [0:0] y); wire n; inv a(.A(x), .Y(n));"
        "xor2 b(.A(x), .B(n), .Y(y)); endmodule\n"
        "(* blackbox *) module inv(input A, output Y); endmodule\n"
        "(* blackbox *) module xor2(input A, B, output Y); endmodule\n",
        liberty,
    )
    outputs, energy_nj = gates.simulate(np.array([[0], [1], [1], [0]]))
    assert outputs.tolist() == [[1]] * 4 and gates.area_um2 == 4
    # Every second pattern moves x with two pins, n with one, and y down and up again.
    assert energy_nj * 1000 == pytest.approx((3 * 0.01 * 2**2 / 2 + 3 * 0.003) / 2)


@pytest.mark.parametrize("widths", [(4, 5, 3), (5, 1)])
def test_the_gates_give_the_classes_of_the_design(logic, liberty, widths):
    scaling = Preprocessing(np.zeros(widths[0]), np.ones(widths[0]), (-2, 2))
    design = random_design(3, widths, preprocessing=scaling)
    features = np.random.default_rng(0).normal(size=(300, widths[0]))
    labels = predictions(design, evaluate_ideal(design, design.input_currents_na(features)))
    assert np.bincount(labels).max() < 270
    data = Dataset(features, labels, design.classes)
    assert logic.as_gates(logic.of_design(design, data, 7, 6), data, liberty)[0] > 0.96


@pytest.mark.slow
def test_logic_is_trained_and_set_beside_the_chip(liberty):
    options = [
        "--liberty",
        liberty,
        "--width",
        "6",
        "--input-bits",
        "3",
        "--hidden-bits",
        "3",
        "--input-clip",
        "1",
    ]
    result = subprocess.run(
        [sys.executable, BENCHMARKS / "logic.py", "iris", *options], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    accuracies = [float(line.split("|")[2]) for line in result.stdout.splitlines()[2:]]
    assert len(accuracies) == 3 and min(accuracies) > 80
