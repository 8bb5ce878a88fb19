import numpy as np
import pytest

from dse.errors import DseError
from dse.network.quantize import Quantization


@pytest.mark.parametrize(
    ("bits", "clip", "codes"),
    [(6, 2, range(32)), (6, 1, range(17)), (4, 2, range(0, 29, 4)), (4, 1, range(0, 15, 2)), (2, 2, (0, 16))],
)
def test_the_codes_that_bits_and_clip_allow(bits, clip, codes):
    found = Quantization(bits, clip).weights.codes(np.linspace(-3, 3, 999))
    assert set(found) == {sign * code for code in codes for sign in (1, -1)}


def test_every_grid_fits_its_bits_and_its_clip():
    for bits in range(2, 7):
        for clip in np.linspace(1 / 16, 2, 97):
            grid = Quantization(bits, float(clip)).weights
            assert 0 < grid.limit <= clip and grid.top <= 31
            assert grid.top // grid.stride < 2 ** (bits - 1)


def test_biases_round_to_the_nearest_code_and_saturate():
    assert Quantization().biases.codes([0.03, 0.04, -1, 100]).tolist() == [0, 1, -16, 127]
    assert Quantization(bias_bits=4).biases.codes([0.4, 0.6, -100]).tolist() == [0, 16, -112]


@pytest.mark.parametrize(
    "wrong", [{"weight_bits": 7}, {"bias_bits": 1}, {"weight_clip": 3}, {"bias_step": 0}]
)
def test_impossible_settings_are_named(wrong):
    with pytest.raises(DseError, match=next(iter(wrong))):
        Quantization(**wrong)


def test_a_grid_with_the_fewest_branches_uses_all_that_they_can_form():
    for bits in range(2, 7):
        for clip in np.linspace(1 / 16, 2, 32):
            asked = Quantization(bits, float(clip)).weights
            grid = asked.with_fewest_branches()
            formed = {code for code in range(32) if code & ~grid.branches == 0}
            assert set(np.abs(grid.all_codes)) == formed and grid.branches.bit_count() < bits
            assert asked.top / 2 <= grid.top <= asked.top
    assert Quantization(4, 1.5).weights.branches == 31
    assert Quantization(4, 1.5).weights.with_fewest_branches().branches == 14
