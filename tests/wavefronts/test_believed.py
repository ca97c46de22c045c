"""What a file says of itself is believed, and what it leaves in doubt is refused."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from printed import as_printed, printed
from reading import COEFFICIENTS, MODES, NM, SMALL, frames, modal, phase_of, same, starlight, wavefronts
from scipy import ndimage

import millispeckle as ms
from millispeckle.config.sky import Rotation
from millispeckle.errors import InputError
from millispeckle.wavefronts.angles import read_angles

TRUTH = phase_of(COEFFICIENTS)


def with_unit(path, values, unit):
    fits.writeto(path, values, fits.Header({"BUNIT": unit}))
    return path


@pytest.mark.parametrize("unit", ["nm surface", "nm_surf", "Nanometres (surface)", "nm rms SFE"])
def test_a_surface_is_doubled_once(tmp_path, unit):
    path = with_unit(tmp_path / "screens.fits", TRUTH * NM / 2, unit)
    for keys in ({"units": None}, {"units": "nm"}, {"units": "nm", "scale": 2}):
        same(wavefronts(path, **keys)[0], TRUTH)
    same(as_printed(path)[1], TRUTH)
    np.save(tmp_path / "coefficients.npy", COEFFICIENTS)
    basis = {"file": str(with_unit(tmp_path / "modes.fits", MODES * NM / 2, unit))}
    same(modal(tmp_path / "coefficients.npy", units=None, basis=basis)[0], TRUTH, 1e-4)


def labelled(values, unit):
    axes = {name: np.arange(size) / 10 for name, size in zip("yx", values.shape[1:], strict=True)}
    return xr.DataArray(values, axes, ("time", "y", "x"), "data", {"units": unit})


@pytest.mark.parametrize("falling", ["x", "y", ["x", "y"]])
def test_coordinates_that_fall(tmp_path, falling):
    phase, light = labelled(TRUTH, "rad"), labelled(starlight(24, 9, 11), "photon")
    for name, array in {"phase": phase, "light": light}.items():
        array.sortby(falling, ascending=False).transpose("x", "time", "y").to_netcdf(tmp_path / f"{name}.nc")
    same(wavefronts(tmp_path / "phase.nc")[0], TRUTH)
    same(frames(tmp_path / "light.nc")[0], light)
    same(ms.simulate(phase.sortby(falling, ascending=False), SMALL), ms.simulate(phase, SMALL))
    light[0].to_netcdf(tmp_path / "dark.nc")
    same(frames(tmp_path / "light.nc", dark=str(tmp_path / "dark.nc"))[0][0], np.zeros((9, 11)))
    np.save(tmp_path / "dark.npy", light[0])
    with pytest.raises(InputError, match=r"observed\.dark.*coordinates x or y that fall"):
        frames(tmp_path / "light.nc", dark=str(tmp_path / "dark.npy"))


def test_a_backslash_is_no_damage(tmp_path):
    labelled(TRUTH, "rad").to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="has a backslash"):
        wavefronts((tmp_path / "a.nc").rename(tmp_path / "night\\a.nc"))


@pytest.mark.parametrize(
    ("titles", "keys", "message"),
    [
        ("tilt_y,tilt_x,astig45,defocus,astig0", {}, "'astig45' would be read as Zernike 4"),
        ("piston,tip,tilt,focus,astig", {}, "'piston' would be read as Zernike 2"),
        (
            "tip,tilt,focus,astig0,astig45",
            {"columns": {"first": "focus"}},
            "'focus' would be read as Zernike 2",
        ),
        ("Z4,Z5,Z6,Z7,Z8", {}, "'Z4' would be read as Zernike 2"),
    ],
)
def test_titles_that_name_other_modes(tmp_path, titles, keys, message):
    np.savetxt(tmp_path / "a.csv", COEFFICIENTS, delimiter=",", header=titles, comments="")
    with pytest.raises(InputError, match=message):
        modal(tmp_path / "a.csv", **keys)


def test_turbulence_around_an_unmarked_aperture(tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, 24, 40, 40)), (0, 0, 2, 2))
    inside = np.hypot(*(np.indices((40, 40)) - 19.5)) < 18
    np.save(tmp_path / "a.npy", np.where(inside, noise[0], 10 * noise[1]))
    np.save(tmp_path / "mask.npy", inside)
    np.save(tmp_path / "marked.npy", noise[0] * inside)
    with pytest.raises(InputError, match=r"`wavefronts\.mask`"):
        wavefronts(tmp_path / "a.npy")
    same(
        wavefronts(tmp_path / "a.npy", mask=str(tmp_path / "mask.npy"))[0],
        wavefronts(tmp_path / "marked.npy")[0],
    )
    # Zernikes that run on into the corners are large there too, but have no edge.
    np.save(tmp_path / "smooth.npy", np.tensordot(COEFFICIENTS, MODES, 1))
    same(wavefronts(tmp_path / "smooth.npy")[0], TRUTH, 1e-4)


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_a_static_map_in_another_unit_than_it_states(tmp_path, size):
    path = with_unit(tmp_path / "flaw.fits", TRUTH[0] * NM * size, "nm")
    with pytest.raises(InputError, match=r"`aberration\.truth\.units`"):
        ms.simulate(TRUTH, SMALL.replace(aberration={"truth": {"path": str(path)}}))


def test_masks_on_the_pupils_padded_grid_share_its_diameter(tmp_path):
    radius = np.hypot(*(np.indices((90, 100)) - [[[42.5]], [[51.5]]])) / 80
    masks = {"pupil": radius <= 0.5, "stop": radius <= 0.45, "apodizer": np.exp(-4 * radius**2)}
    for name, values in masks.items():
        np.save(tmp_path / f"{name}.npy", values)

    def light(**placed):
        files = {name: {"path": str(tmp_path / f"{name}.npy"), **placed} for name in masks}
        lyot = {"apodizer": files["apodizer"], "stop": {"mask": files["stop"]}}
        experiment = SMALL.replace(pupil={"pixels": 16, "mask": files["pupil"]}, coronagraph={"lyot": lyot})
        return ms.simulate(TRUTH, experiment)

    same(light(), light(diameter_pixels=80, centre={"x": 51.5, "y": 42.5}))


def test_angles_that_jump_or_cannot_be_in_their_unit(tmp_path):
    path, degrees = str(tmp_path / "angles.txt"), np.linspace(80, 200, 50)

    def read(values, units="deg"):
        np.savetxt(path, values)
        return np.exp(1j * read_angles(Rotation(path=path, units=units), path, 50))

    same(read((degrees + 180) % 360 - 180), np.exp(1j * np.radians(degrees)))
    with pytest.raises(InputError, match=r"jump from 89\.8° to -87\.8° after frame 4"):
        read((degrees + 90) % 180 - 90)
    with pytest.raises(InputError, match=r"over two turns.*`rotation\.units`"):
        read(degrees, "rad")


def test_inspect_knows_that_tip_and_tilt_may_be_angles(tmp_path):
    np.save(tmp_path / "a.npy", COEFFICIENTS[:, :2])
    assert "arcsec or mas" in printed(tmp_path / "a.npy")[0]
    text, entry = printed(with_unit(tmp_path / "a.fits", COEFFICIENTS[:, :2], "mas"))
    assert "units" not in entry and "pupil.diameter_m" in text
