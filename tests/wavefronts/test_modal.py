import sys

import aotpy
import hcipy
import numpy as np
import pytest
from astropy.io import fits
from saved_arrays import positions, without_piston

from millispeckle.errors import DataWarning, InputError
from millispeckle.inspection import describe

RANDOM = np.random.default_rng(0)
COEFFICIENTS = RANDOM.normal(0, 0.2, (20, 7))
DISC = np.hypot(*positions(32)) <= 0.5
INTERACTION = RANDOM.normal(size=(12, 7))
SLOPES, RECONSTRUCTOR = COEFFICIENTS @ INTERACTION.T, np.linalg.pinv(INTERACTION)


def modes(side):
    basis = hcipy.make_zernike_basis(7, 1, hcipy.make_pupil_grid(side), starting_mode=2)
    return np.array([mode.shaped for mode in basis])


TRUTH = without_piston(np.tensordot(COEFFICIENTS, modes(32), 1))


def same(phase, truth=TRUTH, tolerance=1e-5):
    np.testing.assert_allclose(phase, truth, atol=tolerance)


def test_zernike_coefficients(read, tmp_path):
    basis = {"zernike": {"first": 2}}
    same(read(COEFFICIENTS, basis=basis))
    turned = read(COEFFICIENTS.T, basis=basis, time_axis="last", flip_x=True, transpose=True)
    same(turned, TRUTH.swapaxes(1, 2)[..., ::-1])
    same(read(np.pad(COEFFICIENTS, [(0, 0), (1, 0)], constant_values=9), basis={"zernike": {"first": 1}}))
    np.savetxt(tmp_path / "a.csv", COEFFICIENTS, delimiter=",")
    same(read(tmp_path / "a.csv", basis=basis))
    with pytest.raises(InputError, match="time_axis"):
        read(COEFFICIENTS[:8], basis=basis)
    same(read(COEFFICIENTS[:8], basis=basis, time_axis="first"), TRUTH[:8])


def test_a_basis_from_a_file(read, saved):
    maps = modes(32)
    for basis in (maps, np.moveaxis(maps, 0, -1), maps.reshape(7, -1).T):
        same(read(COEFFICIENTS.T, basis={"file": saved(basis)}))
    same(read(COEFFICIENTS, basis={"file": saved(maps[:, DISC])}, mask=saved(DISC)))
    same(read(COEFFICIENTS, basis={"file": saved(modes(70))}), tolerance=0.02)
    with pytest.raises(InputError, match=r"\(20, 7\), but the basis takes"):
        read(COEFFICIENTS, basis={"file": saved(maps[:5])})


def test_the_unit_may_stand_with_the_basis(read, tmp_path):
    fits.writeto(tmp_path / "m.fits", modes(32) * 1100 / (2 * np.pi), fits.Header({"BUNIT": "nm"}))
    same(read(COEFFICIENTS, units=None, basis={"file": tmp_path / "m.fits"}))


def test_slopes(read, saved):
    zernikes = {"zernike": {"first": 2}}
    same(read(SLOPES, reconstructor=saved(RECONSTRUCTOR), basis=zernikes))
    same(
        read(SLOPES.reshape(20, 2, 6), reconstructor=saved(RECONSTRUCTOR.T), basis={"file": saved(modes(32))})
    )
    zonal = np.tensordot(RECONSTRUCTOR.T, modes(32), 1)
    same(read(SLOPES.T, reconstructor=saved(zonal)))
    same(read(SLOPES, reconstructor=saved(zonal[:, DISC].T), mask=saved(DISC)))
    with pytest.raises(InputError, match=r"`wavefronts\.mask`.*`wavefronts\.basis`"):
        read(SLOPES, reconstructor=saved(RECONSTRUCTOR))
    with pytest.raises(InputError, match=r"reconstructor\.slope_axis"):
        read(COEFFICIENTS, reconstructor=saved(np.eye(7)), basis=zernikes)


def test_the_slopes_unit_is_not_the_phases(read, tmp_path):
    fits.writeto(tmp_path / "s.fits", SLOPES, fits.Header({"BUNIT": "rad"}))
    fits.writeto(tmp_path / "r.fits", RECONSTRUCTOR * 1.1 / (2 * np.pi), fits.Header({"BUNIT": "um/rad"}))
    keys = {"reconstructor": tmp_path / "r.fits", "basis": {"zernike": {"first": 2}}}
    same(read(tmp_path / "s.fits", units=None, **keys))


def test_dead_vectors(read):
    coefficients = COEFFICIENTS.copy()
    coefficients[0], coefficients[3, 2] = 0, np.nan
    with pytest.warns(DataWarning, match=r"\(0, 3\) are dead"):
        same(read(coefficients, basis={"zernike": {"first": 2}})[4:], TRUTH[4:])


def write_aot(path, *routes):
    metres = 1100e-9 / (2 * np.pi)
    time = aotpy.Time("clock", timestamps=list(1.7e9 + np.arange(20) / 500))
    telescope, star = aotpy.MainTelescope("telescope"), aotpy.NaturalGuideStar("star")
    sensor = aotpy.ShackHartmann(
        "sensor",
        source=star,
        n_valid_subapertures=6,
        measurements=aotpy.Image("slopes", SLOPES.reshape(20, 2, 6) + 0.25, unit="arcsec", time=time),
        ref_measurements=aotpy.Image("reference", np.full((2, 6), 0.25)),
    )
    mirror = aotpy.DeformableMirror("mirror", telescope=telescope, n_valid_actuators=7)
    matrix = aotpy.Image("matrix", metres * RECONSTRUCTOR.reshape(7, 2, 6), unit="m/arcsec")
    maps = aotpy.Image("maps", modes(32))
    images = {
        "modal": {"measurements_to_modes": matrix, "modes": maps},
        "no maps": {"measurements_to_modes": matrix},
        "zonal": {"control_matrix": matrix},
        "commands": {"residual_commands": aotpy.Image("commands", metres * COEFFICIENTS, unit="m")},
    }
    if {"zonal", "commands"} & set(routes):
        mirror.influence_function = maps
    loops = [
        aotpy.ControlLoop(route, input_sensor=sensor, commanded_corrector=mirror, time=time, **images[route])
        for route in routes
    ]
    aotpy.AOSystem(
        ao_mode="SCAO",
        main_telescope=telescope,
        sources=[star],
        wavefront_sensors=[sensor],
        wavefront_correctors=[mirror],
        loops=loops,
    ).write_to_file(path)
    return path


def test_aot(read, tmp_path):
    path = write_aot(tmp_path / "a.fits", "modal")
    phase = read(path, units=None)
    same(phase)
    np.testing.assert_allclose(phase.timestamp - 1.7e9, np.arange(20) / 500, atol=1e-6)
    text = describe(path)
    assert "variable: modal" in text
    assert "500 frames a second" in text


def test_aot_with_several_loops(read, tmp_path):
    path = write_aot(tmp_path / "a.fits", "zonal", "commands")
    with pytest.raises(InputError, match=r"several loops.*`variable: zonal`"):
        read(path)
    for loop in ("zonal", "commands"):
        with pytest.warns(DataWarning, match="sign: -1"):  # influence functions are a surface
            same(read(path, units=None, variable=loop) / 2)
            same(read(path, units=None, variable=loop, scale=1))


def test_aot_without_maps(read, tmp_path):
    path = write_aot(tmp_path / "a.fits", "no maps")
    with pytest.raises(InputError, match=r"`wavefronts\.basis`"):
        read(path)
    same(read(path, units=None, basis={"zernike": {"first": 2}}))


def test_aot_without_aotpy(read, tmp_path, monkeypatch):
    path = write_aot(tmp_path / "a.fits", "modal")
    monkeypatch.setitem(sys.modules, "aotpy", None)
    with pytest.raises(InputError, match="pip install aotpy"):
        read(path)
