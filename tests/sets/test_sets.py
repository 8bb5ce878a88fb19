import doctest

import numpy as np
import pytest
from scipy.optimize import linprog

from dse.errors import DseError
from dse.sets import PolyZonotope, Zonotope, polyzonotope, zonotope

SEEDS = range(6)


def random_set(rng, shape, monomials=5, independent=2):
    return PolyZonotope(
        rng.normal(size=shape),
        rng.normal(size=(monomials, *shape)),
        rng.integers(0, 3, (monomials, 3)),
        0.3 * rng.normal(size=(independent, *shape)),
    )


def factors(rng, *shape):
    return np.clip(rng.uniform(-1.5, 1.5, shape), -1, 1)


def member(rng, pz, alpha):
    return pz.evaluate(alpha, factors(rng, len(pz.independent)))


def reaches(generators, difference):
    """Whether some factors within ±1 give this difference, by linear programming."""
    matrix = np.vstack([generators.reshape(len(generators), difference.size), np.zeros(difference.size)]).T
    return linprog(np.zeros(matrix.shape[1]), A_eq=matrix, b_eq=difference.ravel(), bounds=(-1, 1)).success


def contains_at(pz, alpha, point):
    return reaches(pz.independent, point - pz.evaluate(alpha))


@pytest.mark.parametrize("module", [zonotope, polyzonotope])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_hand_worked_square():
    x = PolyZonotope([[1.0]], [[[2.0]]], [[1]])
    square = x.product(x)  # 1 + 4α + 4α²
    assert square.center == 1 and square.exponents.tolist() == [[1], [2]]
    assert square.dependent.ravel().tolist() == [4, 4]
    assert [end.item() for end in square.bounds()] == [-3, 9]


def test_equal_monomials_merge_and_constants_join_the_center():
    x = PolyZonotope([0.0], [[1.0], [2.0], [4.0]], [[1, 0], [0, 0], [1, 0]])
    assert (x.center.item(), x.dependent.item(), x.exponents.tolist()) == (2, 5, [[1, 0]])


def test_a_box_numbers_its_factors_by_entry():
    box = PolyZonotope.from_bounds([0, 5, 2], [2, 5, 6], first_factor=1)
    assert box.evaluate([0.3, -1, 0.7, 1]).tolist() == [0, 5, 6]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_maps_and_sums_are_exact(seed, shape):
    rng = np.random.default_rng(seed)
    x, y, matrix = random_set(rng, shape), random_set(rng, shape), rng.normal(size=(4, 3))
    alpha, other, beta, gamma = factors(rng, 3), factors(rng, 3), factors(rng, 2), factors(rng, 2)
    point = x.evaluate(alpha, beta)
    assert np.allclose(x.affine_map(matrix, 2.0).evaluate(alpha, beta), matrix @ point + 2)
    assert np.allclose(x[[2, 0]].scale(-3, 1).evaluate(alpha, beta), 1 - 3 * point[[2, 0]])
    assert np.allclose(x.exact_plus(y).evaluate(alpha, np.r_[beta, gamma]), point + y.evaluate(alpha, gamma))
    both = x.plus(y).evaluate(np.r_[alpha, other], np.r_[beta, gamma])
    assert np.allclose(both, point + y.evaluate(other, gamma))


@pytest.mark.parametrize("shapes", [((2, 3), (3, 2)), ((3,), (3, 2)), ((2, 3), (3,)), ((3,), (3,))])
def test_product(shapes):
    rng = np.random.default_rng(0)
    x, y = (random_set(rng, shape, independent=0) for shape in shapes)
    alpha = factors(rng, 3)
    assert not len(x.product(y).independent)
    assert np.allclose(x.product(y).evaluate(alpha), x.evaluate(alpha) @ y.evaluate(alpha))
    x, y = (random_set(rng, shape) for shape in shapes)
    for alpha in factors(rng, 20, 3):
        assert contains_at(x.product(y), alpha, member(rng, x, alpha) @ member(rng, y, alpha))


@pytest.mark.parametrize("seed", SEEDS)
def test_enclosures_contain_each_point_at_its_own_factors(seed):
    rng = np.random.default_rng(seed)
    x = random_set(rng, (2, 2), monomials=8, independent=9)
    reduced, linear, (lower, upper) = x.reduce(3, 6), x.limit_degree(1), x.bounds()
    assert len(reduced.dependent) == 3 and len(reduced.independent) <= 6
    assert (linear.exponents.sum(axis=1) == 1).all()
    for alpha in factors(rng, 8, 3):
        point = member(rng, x, alpha)
        assert (lower <= point).all() and (point <= upper).all()
        assert contains_at(x.relu(), alpha, np.maximum(point, 0))
        assert contains_at(reduced, alpha, point) and contains_at(linear, alpha, point)
        assert not contains_at(reduced, alpha, upper + 1)


def test_zonotope_relu_is_exact_where_the_sign_is_known():
    result = Zonotope.from_bounds([1, -3, -1], [2, -2, 3]).relu()
    assert np.allclose(result.bounds(), [[1, 0, -0.75], [2, 0, 3]])
    assert np.isnan(Zonotope([np.nan]).relu().center).all()


def test_zonotope_reduction_contains_the_vertices():
    rng = np.random.default_rng(0)
    full = Zonotope([1.0, 2.0], rng.normal(size=(12, 2)))
    reduced = full.reduce(4)
    assert len(reduced.generators) == 4 and np.allclose(reduced.bounds(), full.bounds())
    for direction in rng.normal(size=(20, 2)):
        vertex = full.evaluate(np.sign(full.generators @ direction))
        assert reaches(reduced.generators * (1 + 1e-9), vertex - reduced.center)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda: Zonotope([0, 0], [[1, 2, 3]]),
        lambda: Zonotope.from_bounds([1], [0]),
        lambda: Zonotope([0, 0], np.ones((5, 2))).reduce(1),
        lambda: Zonotope([0, 0]).affine_map(np.eye(3)),
        lambda: PolyZonotope([0], [[1]], [[-1]]),
        lambda: PolyZonotope([0], [[1]], [[0.5]]),
        lambda: PolyZonotope([0], [[1]]),
        lambda: PolyZonotope([0]).plus(PolyZonotope([0, 0])),
        lambda: PolyZonotope([0]).product(PolyZonotope([0, 0])),
        lambda: PolyZonotope([0], [[1]], [[0, 1]]).evaluate([1]),
    ],
)
def test_misuse_is_refused(wrong):
    with pytest.raises(DseError):
        wrong()
