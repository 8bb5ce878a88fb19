"""The vector instructions against the NumPy that defines them."""

import numba
import numpy as np

from dse.verify.kernels.lanes import LANES, filled, greater, lesser, load, sizes, store, summed
from dse.verify.kernels.rows import as_rows


def every_operation(row, out):
    left, right = load(row, 1), load(row, 1 + LANES)
    store(out, 0, left * filled(3.0) + sizes(right) - left * right)
    store(out, LANES, lesser(left, right))
    store(out, 2 * LANES, greater(left, right))
    return summed(left)


def test_compiled_lanes_are_the_plain_ones():
    row = np.random.default_rng(0).integers(-99, 100, 1 + 2 * LANES).astype(float)
    plain, compiled = np.zeros((2, 3 * LANES + 1))
    assert (
        numba.njit(every_operation)(row, compiled) == every_operation(row, plain) == row[1 : 1 + LANES].sum()
    )
    np.testing.assert_array_equal(compiled, plain)


def test_rows_are_padded_with_zeros_and_aligned():
    rows = as_rows(np.ones((3, LANES + 1)))
    assert rows.shape == (3, 2 * LANES) and rows.sum() == 3 * (LANES + 1)
    assert rows.ctypes.data % (8 * LANES) == 0 and rows.flags.c_contiguous
