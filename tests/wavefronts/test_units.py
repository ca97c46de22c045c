"""A unit belongs to its own array, and a product's are checked."""

import aotpy
import astropy.units as u
import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.utils.masked import Masked
from observatory_files import aot
from reading import COEFFICIENTS, MODES, NM, SMALL, ZERNIKES, modal, phase_of, same, wavefronts
from scipy.io import savemat

import millispeckle as ms
from millispeckle.api.inputs import frames_cube
from millispeckle.config.loading import files_at
from millispeckle.errors import InputError
from millispeckle.files import list_arrays
from millispeckle.units import conversion

TRUTH = phase_of(COEFFICIENTS)
INTERACTION = np.random.default_rng(1).normal(size=(12, 5))
SLOPES, MATRIX = COEFFICIENTS @ INTERACTION.T, np.linalg.pinv(INTERACTION)


def units_in(path):
    return {array.name.lower(): array.units for array in list_arrays(path) if array.size > 1}


def image(path, values, unit=None, **cards):
    fits.writeto(path, values, fits.Header({"BUNIT": unit or "", **cards}), overwrite=True)
    return path


def test_each_group_keeps_its_own_unit(tmp_path):
    savemat(
        tmp_path / "a.mat",
        {"a": {"opd": TRUTH, "units": "nm"}, "b": {"opd": TRUTH, "units": "um"}, "c": TRUTH},
    )
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["a/opd"] = root["b/opd"] = root["c"] = TRUTH
        root["a/units"], root["b"].attrs["Unit"] = "nm", "um"
    for path in tmp_path.iterdir():
        assert units_in(path) == {"a/opd": "nm", "b/opd": "um", "c": None}


def test_a_files_unit_is_that_of_its_main_data(tmp_path):
    arrays = {"opd": TRUTH, "time": np.arange(24.0), "parang": np.ones(24), "tilt": COEFFICIENTS}
    np.savez(tmp_path / "a.npz", **arrays, units="rad", tilt_units="mas")
    extensions = [fits.ImageHDU(values, name=name) for name, values in arrays.items()]
    extensions[-1].header["UNIT"] = "mas"
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"BUNIT": "rad"})), *extensions]).writeto(
        tmp_path / "a.fits"
    )
    dataset = xr.Dataset(
        {name: (("n", "y", "x")[: values.ndim], values) for name, values in list(arrays.items())[:3]}
    )
    dataset.assign(tilt=(("n", "m"), COEFFICIENTS, {"unit": "mas"})).assign_attrs(units="rad").to_netcdf(
        tmp_path / "a.nc"
    )
    for path in tmp_path.iterdir():
        assert units_in(path) == {"opd": "rad", "time": None, "parang": None, "tilt": "mas"}


@pytest.mark.parametrize(
    ("slopes", "factor", "matrix"),
    [
        ("arcsec", 1, "nm/arcsec"),
        ("mas", 1e3, "nm/arcsec"),
        ("rad", np.radians(1 / 3600), "nm arcsec-1"),
        ("pixels", 1, "nm per pix"),
        (None, 1, "nm/pix"),
    ],
)
def test_slopes_are_converted_to_what_the_matrix_takes(tmp_path, slopes, factor, matrix):
    path = image(tmp_path / "s.fits", SLOPES * factor, slopes)
    phase, said = modal(path, units=None, reconstructor=image(tmp_path / "m.fits", MATRIX * NM, matrix))
    same(phase, TRUTH)
    assert said == ""


def test_a_matrix_for_other_slopes_is_refused(tmp_path):
    keys = {"reconstructor": image(tmp_path / "m.fits", MATRIX * NM, "nm/arcsec")}
    path = image(tmp_path / "s.fits", SLOPES, "pix")
    with pytest.raises(InputError, match="takes 'arcsec', but is given 'pix'"):
        modal(path, units=None, **keys)
    assert "takes 'arcsec'" in modal(path, units="nm", **keys)[1]


def test_volts_times_influence_functions(tmp_path):
    basis = {"file": image(tmp_path / "m.fits", MODES * NM / 1e3, "um/V")}
    same(modal(image(tmp_path / "c.fits", COEFFICIENTS * 1e3, "mV"), units=None, basis=basis)[0], TRUTH)


def test_reference_slopes(tmp_path, saved):
    offsets, slopes = np.linspace(0, 1, 12), SLOPES + np.linspace(0, 1, 12)
    slopes[3] = 0
    keys = {
        "reconstructor": saved(MATRIX),
        "reference": image(tmp_path / "r.fits", offsets[None] * 1e3, "mas"),
    }
    phase, said = modal(image(tmp_path / "s.fits", slopes, "arcsec"), **keys)
    same(phase[4:], TRUTH[4:])
    assert "(3) are dead" in said
    with pytest.raises(InputError, match="the frames have 12 values each"):
        modal(tmp_path / "s.fits", **keys | {"reference": saved(offsets[:6])})


@pytest.mark.parametrize("cards", [{"WAVELEN": 7e-7}, {"WAVELEN": 0.7}, {"LAMBDA": 700}, {"WVL": "700 nm"}])
def test_a_stated_wavelength_is_used(tmp_path, saved, cards):
    phase, said = wavefronts(image(tmp_path / "a.fits", TRUTH, "rad", **cards), units=None)
    same(phase, TRUTH * 7 / 11)
    assert "700 nm" in said
    same(wavefronts(tmp_path / "a.fits", wavelength_nm=1100)[0], TRUTH)
    matrix = image(tmp_path / "m.fits", MATRIX, "rad/pix", **cards)
    same(modal(saved(SLOPES), units=None, reconstructor=matrix)[0], TRUTH * 7 / 11)


def test_a_wavelength_in_no_sure_unit_is_only_mentioned(tmp_path):
    phase, said = wavefronts(image(tmp_path / "a.fits", TRUTH, "rad", WAVELEN=7000))
    same(phase, TRUTH)
    assert "mentions a wavelength of 7000" in said


def test_a_sum_of_files_in_different_units(tmp_path, saved):
    high = phase_of(COEFFICIENTS * [0, 0, 1, 1, 1])
    tilts = COEFFICIENTS[:, :2] * NM * 1e-9 * 4 / 8 * np.degrees(3.6e6)
    tilts[5] = np.nan
    keys = {"units": "um", "plus": [{"path": saved(tilts), "basis": ZERNIKES, "units": "mas"}]}
    telescope, path = SMALL.replace(pupil={"pixels": 16, "diameter_m": 8}), saved(high * NM / 1e3)
    truth = TRUTH * (np.arange(24) != 5)[:, None, None]
    phase, said = wavefronts(path, telescope, **keys)
    same(phase, truth)
    assert "(5) are dead" in said
    # What the alignment check advises for the entry holds for the sum.
    turned = wavefronts(path, telescope.replace(first_frame=3), sign=-1, transpose=True, flip_x=True, **keys)[
        0
    ]
    same(turned, -truth[3:].swapaxes(1, 2)[..., ::-1])
    with pytest.raises(InputError, match=r"pupil\.diameter_m"):
        wavefronts(path, **keys)
    with pytest.raises(InputError, match=r"plus\[0\].* has 20 frames, and .* has 24"):
        wavefronts(path, units="um", plus=[{"path": saved(high[:20]), "units": "rad"}])
    with pytest.raises(InputError, match="only for tip and tilt"):
        modal(saved(COEFFICIENTS), experiment=telescope, units="arcsec")


def test_quantities_keep_their_unit():
    experiment = SMALL.replace(camera={"pixels": 7})
    expected = ms.simulate(TRUTH[:3], experiment)
    for phase in (TRUTH[:3] * NM / 1e3 * u.um, np.degrees(TRUTH[:3]) * u.deg, list(TRUTH[:3] * NM * u.nm)):
        np.testing.assert_allclose(ms.simulate(phase, experiment), expected, rtol=1e-3)
    with pytest.raises(InputError, match="unit is 'V'"):
        ms.simulate(TRUTH * u.V, experiment)
    with pytest.raises(InputError, match="unit is 'adu'"):
        ms.add_noise(expected.values * u.adu, experiment)
    with pytest.raises(ms.InputError, match="'ADU', not photons"):
        ms.add_noise(expected.assign_attrs(units="ADU"), experiment)
    with pytest.raises(InputError, match="wavelength_nm: got a quantity in um"):
        SMALL.replace(wavelength_nm=1.65 * u.um)


def test_masks_on_arrays_are_kept():
    counts, experiment = np.ones((3, 7, 7)), SMALL.replace(camera={"pixels": 7})
    mask = np.arange(147).reshape(3, 7, 7) == 60
    for values in (
        Masked(counts * u.photon, mask),
        CCDData(counts, mask=mask, unit="electron"),
        list(np.ma.array(counts.astype(int), mask=mask)),
    ):
        np.testing.assert_array_equal(np.isnan(frames_cube(values, experiment)), mask)
    assert (counts == 1).all()


def read_aot(path, slopes=SLOPES, unit="arcsec", matrix=None, **keys):
    matrix = matrix or aotpy.Image("matrix", MATRIX.reshape(5, 2, 6), unit="rad/arcsec")
    slopes = aotpy.Image("slopes", slopes.reshape(24, 2, 6), unit=unit)
    return wavefronts(aot(path / "aot.fits", slopes, matrix, aotpy.Image("modes", MODES), **keys), units=None)


def test_aot_units_and_wavelength(tmp_path):
    same(read_aot(tmp_path, SLOPES * 1e3, "mas")[0], TRUTH)
    same(read_aot(tmp_path, wavelength=7e-7)[0], TRUTH * 7 / 11, 1e-4)
    with pytest.raises(InputError, match="takes 'arcsec', but is given 'pix'"):
        read_aot(tmp_path, unit="pix")


def test_aot_external_images_are_followed_or_named(tmp_path):
    reference = aotpy.io.FITSFileImage(image(tmp_path / "ref.fits", np.full((2, 6), 0.25)))
    matrix = aotpy.io.FITSFileImage(image(tmp_path / "s2m.fits", MATRIX.reshape(5, 2, 6), "rad/arcsec"), 0)
    same(read_aot(tmp_path, SLOPES + 0.25, matrix=matrix, ref_measurements=reference)[0], TRUTH)
    assert sorted(files_at(str(tmp_path / "aot.fits"))) == sorted(map(str, tmp_path.iterdir()))
    (tmp_path / "ref.fits").unlink()
    with pytest.raises(InputError, match=r"external image ref\.fits, which is not there"):
        wavefronts(tmp_path / "aot.fits")
    remote = aotpy.io.FITSURLImage("file:///nowhere/far.fits", read_data=False)
    remote.name, remote.data, remote.unit, remote.metadata = "far", np.zeros((2, 6)), None, []
    with pytest.raises(InputError, match=r"far\.fits, which is not downloaded"):
        read_aot(tmp_path, ref_measurements=remote)


def test_aot_changing_images_are_followed_or_named(tmp_path):
    changes = aotpy.Time("changes", frame_numbers=[100, 110])
    reference = aotpy.Image("ref", np.stack([np.full((2, 6), 0.25), np.full((2, 6), -0.5)]), time=changes)
    slopes = SLOPES + np.where(np.arange(24) < 10, 0.25, -0.5)[:, None]
    clock = aotpy.Time("clock", frame_numbers=list(range(100, 124)))
    same(read_aot(tmp_path, slopes, time=clock, ref_measurements=reference)[0], TRUTH)
    unsorted = aotpy.Image("ref", reference.data[::-1], time=aotpy.Time("changes", frame_numbers=[110, 100]))
    same(read_aot(tmp_path, slopes, time=clock, ref_measurements=unsorted)[0], TRUTH)
    with pytest.raises(InputError, match="reference 'REF' changes"):
        read_aot(tmp_path, slopes, ref_measurements=reference)
    with pytest.raises(InputError, match="measurements_to_modes 'TWO' changes"):
        read_aot(tmp_path, matrix=aotpy.Image("two", np.ones((2, 5, 2, 6)), time=changes))


def test_a_repeated_stamp_does_not_swap_aots_clock_for_its_frame_rate(tmp_path):
    stamps = 1.7e9 + np.arange(24) / 500
    phase, said = read_aot(
        tmp_path, time=aotpy.Time("clock", timestamps=[*stamps[:9], stamps[8], *stamps[10:]])
    )
    same(phase.timestamp, stamps, 1e-6)
    assert "repeated" in said


@pytest.mark.parametrize(
    ("text", "to", "size"),
    [
        ("[Microns] OPD", "nm", 1e3),
        ("10**-9 m", "um", 1e-3),
        ("Milli-arcsecs", '"', 1e-3),
        ("as", "mas", 1e3),  # never attoseconds
        ("MSEC", "s", 1e-3),
        ("hrs", "min", 60),
        ("waves", "Degrees", 360),
        ("mV", "Volts", 1e-3),
        ("mA", "A", 1e-3),
        ("px", "arcsec", None),
        ("mass", "mas", None),
        ("photon/s/pix", "nm", None),
    ],
)
def test_a_unit_in_any_spelling(text, to, size):
    assert conversion(text, to) == (size and pytest.approx(size))
