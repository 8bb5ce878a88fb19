import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier
from typer.testing import CliRunner

from dse.api.fine_tune import fine_tune
from dse.api.import_ import import_network
from dse.api.inputs import resolve_patterns
from dse.cell import load_cell
from dse.cli.main import app
from dse.data import DataSource
from dse.errors import DseError
from dse.network import load_design, save_design
from dse.verify import verify_patterns


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    """A network of another trainer, on unscaled Iris."""
    data, path = DataSource("iris").splits().train, tmp_path_factory.mktemp("network") / "net.npz"
    network = MLPClassifier((8,), solver="lbfgs", alpha=0.1, max_iter=2000, random_state=1).fit(
        data.features, data.labels
    )
    np.savez(
        path, *(array for layer in zip(network.coefs_, network.intercepts_, strict=True) for array in layer)
    )
    return import_network(path, cell="sized", data="iris").design


def test_an_imported_network_gains_and_its_file_gives_the_reported_figure(imported, tmp_path):
    save_design(imported, tmp_path / "in.json")
    arguments = [
        "fine-tune",
        str(tmp_path / "in.json"),
        "--data",
        "iris",
        "-o",
        str(tmp_path / "out.json"),
        "--json",
    ]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    before, after = (json.loads(result.stdout)[key] for key in ("before", "after"))
    assert after["verified_with_mismatch"] > before["verified_with_mismatch"] + 0.05
    design, cell = load_design(tmp_path / "out.json"), load_cell("sized")
    assert (design.architecture, design.classes) == (imported.architecture, imported.classes)
    assert design.provenance["design_sha256"] == imported.sha256
    level = verify_patterns(design, cell, resolve_patterns(design, cell), (3.0,), mismatch=True).levels[0]
    assert level.verified_accuracy == after["verified_with_mismatch"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "--data"),
        ({"data": "breast_cancer"}, "4"),
        ({"sizes": ["smal"]}, "Did you mean 'small'"),
        ({"weight_bits": [4, 4, 4]}, "each of 2 layers"),
        ({"price": 0.1}, "needs the storage"),
        ({"sigma": 9.0}, "σ"),
    ],
)
def test_what_cannot_be_tuned_is_refused(imported, options, message):
    with pytest.raises(DseError, match=message):
        fine_tune(replace(imported, data=None), **{"data": "iris", **options})
