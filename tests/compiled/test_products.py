"""The compiled products against numpy's, at sizes on both sides of every tile's edge."""

import numpy as np
import pytest
from scipy import sparse

from millispeckle import compiled

KINDS = pytest.mark.parametrize("real", [np.float32, np.float64])
WIDTHS = (1, 7, 8, 9, 15, 16, 17, 31, 32, 33, 47, 48, 49, 65, 134)


def assert_sums(found, wanted, sizes, real):
    """`sizes` is the sum of the terms' magnitudes, which bounds the rounding."""
    assert found.shape == wanted.shape
    assert np.all(np.abs(found - wanted) <= 30 * np.finfo(real).eps * sizes)


@KINDS
def test_thin_products(real):
    rng = np.random.default_rng(0)
    for width in WIDTHS:
        for height in (1, 5, 6, 7, 20):
            rows, columns = rng.integers(1, 40, 2)
            shapes = (height, rows), (3, rows, columns), (columns, width), (3, rows, width)
            left, middle, right, wide = (rng.normal(size=shape).astype(real) for shape in shapes)
            found = compiled.products.sandwich(left, middle, right)
            assert found.dtype == real
            assert_sums(
                found, left.astype(float) @ middle @ right, abs(left) @ abs(middle) @ abs(right), real
            )
            assert_sums(
                compiled.products.each(left, wide), left.astype(float) @ wide, abs(left) @ abs(wide), real
            )


def test_views_and_mixed_precisions_are_taken_as_they_come():
    rng = np.random.default_rng(1)
    left, middle, right = (
        rng.normal(size=(9, 4)).T,
        rng.normal(size=(2, 18, 20))[:, ::2],
        np.eye(20, dtype=">f4"),
    )
    right.flags.writeable = False
    np.testing.assert_allclose(compiled.products.sandwich(left, middle, right), left @ middle, atol=1e-13)
    assert compiled.products.sandwich(left, middle[:0], right).shape == (0, 4, 20)


@KINDS
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sparse_products(real, index):
    rng = np.random.default_rng(2)
    dense = (rng.normal(size=(30, 12)) * (rng.random((30, 12)) < 0.15)).astype(real)
    left, right = sparse.csr_array(dense), rng.normal(size=(12, 32)).astype(real)
    left.indices, left.indptr = left.indices.astype(index), left.indptr.astype(index)
    assert not dense.any(axis=1).all()
    assert_sums(compiled.products.sparse_product(left, right), dense @ right, abs(dense) @ abs(right), real)


def test_chosen_products():
    rng = np.random.default_rng(3)
    rows, chosen, others = rng.normal(size=(9, 37)), rng.integers(9, size=(4, 5)), rng.normal(size=(4, 37))
    wanted = np.einsum("okn,on->ok", rows[chosen], others)
    np.testing.assert_allclose(compiled.products.chosen_products(rows, chosen, others), wanted, atol=1e-13)
    with pytest.raises(IndexError):
        compiled.products.chosen_products(rows, chosen + 9, others)


@KINDS
@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 5, 11, 12, 13, 70, 200])
def test_weighted_products_of_rows(real, count):
    rng = np.random.default_rng(count)
    for length in (0, 1, 64, 65, 4500):
        rows, others = (rng.normal(size=(size, length)).astype(real) for size in (count, 1 + count // 2))
        weight = rng.random(length).astype(real)
        found, exact = compiled.gram.gram(rows, weight), rows.astype(float)
        assert np.array_equal(found, found.T)
        assert_sums(found, exact * weight @ exact.T, abs(exact) * weight @ abs(exact).T, real)
        found = compiled.gram.cross(rows, weight - 0.5, others)
        assert_sums(found, exact * (weight - 0.5) @ others.T, abs(exact) @ abs(others).T, real)


def test_single_rows_can_be_summed_in_double_precision():
    rows, weight = np.random.default_rng(4).random((2, 5, 3000), np.float32)
    exact = rows.astype(float)
    np.testing.assert_allclose(
        compiled.gram.gram(rows, weight[0], np.float64), exact * weight[0] @ exact.T, 1e-13
    )
    np.testing.assert_allclose(
        compiled.gram.over_frames(rows[None], exact)[0], np.sum(exact**2, axis=0), 1e-13
    )


def test_a_value_that_is_no_number_reaches_its_own_results_alone():
    left, matrices = np.ones((7, 5), np.float32), np.ones((1, 5, 40), np.float32)
    matrices[0, 2, 39] = np.nan
    assert np.array_equal(
        np.isnan(compiled.products.each(left, matrices)[0]).all(axis=0), np.arange(40) == 39
    )
    spoilt = np.isnan(compiled.gram.gram(matrices[0], np.ones(40)))
    assert spoilt[2].all() and spoilt.sum() == 9


def test_shapes_that_do_not_match_are_refused():
    products, square = compiled.products, np.ones((16, 16))
    for call in (
        lambda: products.each(square, np.ones((1, 15, 16))),
        lambda: products.sandwich(square, np.ones((1, 16, 17)), square),
        lambda: products.sparse_product(sparse.csr_array(square), np.ones((16, 5))),
        lambda: compiled.gram.gram(square, np.ones(17)),
        lambda: compiled.gram.cross(square, np.ones(16), np.ones((2, 15))),
    ):
        with pytest.raises(ValueError, match="is needed"):
            call()
