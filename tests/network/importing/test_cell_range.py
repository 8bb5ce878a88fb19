"""Networks whose currents do not fit a cell as they are."""

from itertools import pairwise, product

import numpy as np
import pytest

from dse.api.import_ import import_network, read_network
from dse.cell import load_cell
from dse.data import Dataset
from dse.errors import DseError, DseWarning
from dse.network.coverage import uncovered
from dse.network.evaluate import Chip, evaluate_ideal, node_currents
from tests.support import sized_cell

pytestmark = pytest.mark.filterwarnings("ignore::dse.errors.DseWarning")
COMPACT = load_cell("compact")


def network(path, widths, draw):
    np.savez(path / "net.npz", *(draw(shape) for n, m in pairwise(widths) for shape in ((n, m), (m,))))
    return path / "net.npz"


def peak_na(design, cell, features):
    """Into any hidden front, over all corners of the 3σ box."""
    corners = 3.0 * np.array(list(product((-1, 1), repeat=len(cell.parameters))))
    inputs_na = design.input_currents_na(features)
    return max(
        nodes.max() for z in corners for nodes in node_currents(design, cell, inputs_na, Chip(z))[1:-1]
    )


def test_layers_that_amplify_leakage_are_scaled_into_the_range(tmp_path):
    rng = np.random.default_rng(0)
    path = network(tmp_path, (4, 16, 16, 16, 3), lambda shape: rng.normal(0.25, 0.4, shape))
    features = rng.uniform(0, 2, (40, 4))
    with pytest.warns(DseWarning, match="scaled down"):
        imported = import_network(path, cell=COMPACT, data=Dataset(features, np.zeros(40), ("0",)))
    design = imported.design
    assert peak_na(design, COMPACT, features) < COMPACT.hidden.range_na[1]
    assert not uncovered(design, COMPACT)
    expected = read_network(path).outputs(features)
    np.testing.assert_allclose(imported.rescaled.network.outputs(features) / imported.rescaled.gain, expected)
    outputs = evaluate_ideal(design, design.input_currents_na(features)) / design.unit_current_na
    np.testing.assert_allclose(outputs / imported.rescaled.gain, expected, atol=0.2 * expected.max())


def test_weights_on_the_grid_are_kept_and_the_cause_is_named(tmp_path):
    path = network(tmp_path, (4, 16, 16, 16, 3), np.ones)
    with pytest.warns(DseWarning, match="are kept.* leakage of the cells in layer"):
        design = import_network(path, cell=COMPACT).design
    assert all((layer.codes == 16).all() and (layer.bias_codes == 16).all() for layer in design.layers)


def test_leakage_that_no_scale_can_help_is_named(tmp_path):
    path = network(tmp_path, (2, 400, 2, 2), lambda shape: np.full(shape, 0.3))
    with pytest.raises(DseError, match=r"leakage of the cells in layer 2.*--cell"):
        import_network(path, cell=COMPACT)


@pytest.mark.parametrize(("bias", "step"), [(0.3, 0.25), (0.5, 0.25), (5 / 16, 1 / 16)])
def test_large_inputs_get_a_bias_step_that_the_cell_covers_unless_that_moves_a_bias(tmp_path, bias, step):
    path = network(tmp_path, (1, 2), lambda shape: np.full(shape, 0.7 if len(shape) == 2 else bias))
    design = import_network(path, cell="matched", data=Dataset([[255.0]], [0], ("0",))).design
    assert (design.unit_current_na, design.layers[0].bias_step) == (3.1, step)


def test_sizes_storage_and_unsigned_inputs(tmp_path):
    cell, path = sized_cell(), network(tmp_path, (2, 3, 2), lambda shape: np.full(shape, 0.5))
    sizes = list(cell.sizes)[:2]
    design = import_network(path, cell=cell, sizes=sizes, storage="wired", unsigned_inputs=True).design
    assert [layer.cell_size for layer in design.layers] == sizes
    assert (design.storage, design.signed_inputs) == ("wired", False)
    for options, cause in (
        ({"sizes": "huge"}, "no size 'huge'"),
        ({"sizes": sizes * 2}, "2 layer"),
        ({"unsigned_inputs": True, "data": Dataset([[1, -1]], [0], ("0",))}, "negative inputs"),
    ):
        with pytest.raises(DseError, match=cause):
            import_network(path, cell=cell, **options)
