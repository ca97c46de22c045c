"""The compiled work on fields against numpy's."""

import numpy as np
import pytest

from millispeckle import compiled


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1e-4, 1, 7, 3000])
def test_a_phasor_is_as_good_as_its_phase(real, size):
    phase = (size * np.linspace(-1, 1, 2 * 101**2)).reshape(2, 101, 101).astype(real)
    pupil, gains = np.full((101, 101), 1j, np.result_type(real, 1j)), np.array([1, 0.5])
    found = compiled.fields.phasors(phase, 1.25, pupil, gains) / 1j / gains[:, None, None]
    error, rounding = found - np.exp(1.25j * phase.astype(float)), np.finfo(real).eps
    assert np.all(np.abs(error) < rounding * (4 + 2 * np.abs(phase)))
    # A coronagraph leaves only the departure from a flat wave, so a small phase must keep all its digits.
    assert np.all(np.abs(error.imag) <= 6 * rounding * np.abs(phase))
    assert np.abs(np.abs(found) - 1).max() < 5 * rounding


def test_a_wild_phase_gives_no_number():
    phase = np.array([[[np.nan, np.inf, -np.inf, 0]]], np.float32)
    found = compiled.fields.phasors(phase, 1, np.ones((1, 4), np.complex64))
    assert np.isnan(found).ravel().tolist() == [True, True, True, False]


def test_a_fill_value_outside_the_pupil_does_no_harm():
    phase = np.geomspace(1e6, 1e38, 200, dtype=np.float32).reshape(1, 1, -1)
    assert not compiled.fields.phasors(phase, 1, np.zeros((1, 200), np.complex64)).any()


def test_products_of_fields():
    rng, work = np.random.default_rng(0), compiled.fields
    fields, others, stop = noise(rng, 3, 7, 7), noise(rng, 3, 7, 7), noise(rng, 7, 7)
    for maps in (stop, stop.real, others, others[:1].imag):
        np.testing.assert_allclose(work.times(fields, maps), fields * maps, atol=1e-6)
    work.add_beat(fields, others, total := np.ones_like(fields))
    np.testing.assert_allclose(total, 1 + fields * others.conj(), atol=2e-6)
    work.add_beat(fields, others, total := np.zeros_like(fields), 0.5j)
    np.testing.assert_allclose(total, fields * work.times(others, np.ones_like(stop), 0.5j).conj(), atol=2e-6)
    np.testing.assert_allclose(total, -0.5j * fields * others.conj(), atol=2e-6)
    with pytest.raises(ValueError, match="contiguous"):
        work.add_beat(fields, others, total.swapaxes(1, 2))


def test_a_shape_is_taken_out_by_sizes_that_the_fields_themselves_hold():
    rng = np.random.default_rng(3)
    fields, shape = noise(rng, 3, 2, 37), noise(rng, 37)
    expected = fields - fields[..., 5, None] * shape
    compiled.fields.take_out(fields, fields[..., 5], shape)
    np.testing.assert_allclose(fields, expected, atol=1e-6)


@pytest.mark.parametrize("values", [5, 1008, 2100])
def test_forms_in_pairs_of_fields(values):
    rng = np.random.default_rng(values)
    fields, others, gains = noise(rng, 4, values), noise(rng, 3, values), noise(rng, 2)
    pairs, columns = compiled.forms.Pairs([2, 0], [3, 1], [0, 2], gains), np.ones((3, values), np.float32)
    pairs.fill(*(np.array([one.real, one.imag]) for one in (fields, others)), columns)
    expected = gains[:, None] * fields[[3, 1]] * others[[0, 2]].conj()
    np.testing.assert_allclose(columns, [expected[1].real, np.ones(values), expected[0].real], atol=1e-5)
    matrix, rows = rng.normal(size=(4, 4)), fields.real.copy()
    expected = np.einsum("ij,iv,jv->v", matrix, rows, rows)
    np.testing.assert_allclose(compiled.forms.quadratic(matrix, rows), expected, atol=2e-5)


def test_light_goes_to_its_own_sources():
    beams, total = noise(np.random.default_rng(1), 3, 2, 37), np.ones((3, 4, 37), np.float32)
    compiled.fields.add_light(beams, np.array([2, 3]), np.array([3, 0]), total)
    np.testing.assert_allclose(total[:, [3, 0]], 1 + np.abs(beams) ** 2 * [[2], [3]], rtol=1e-6)
    assert np.all(total[:, 1:3] == 1)


def test_a_lever_takes_its_own_rows_and_sources():
    rng = np.random.default_rng(2)
    beams, changes, gains = noise(rng, 5, 3, 37), noise(rng, 2, 2, 37), noise(rng, 2)
    lever = compiled.fields.Lever(beams, np.array([1, 4]), np.array([0, 2]), gains)
    plain, values = gains[:, None] * beams[[1, 4]][:, [0, 2]].conj(), changes[:, 0].real
    lever.add_change(changes, total := np.zeros((2, 37), np.float32))
    np.testing.assert_allclose(total, np.sum(plain * changes, axis=1).real, atol=1e-5)
    lever.drive(values, driven := np.empty(plain.shape, lever.beams.dtype))
    np.testing.assert_allclose(driven, plain.conj() * values[:, None], atol=1e-5)
