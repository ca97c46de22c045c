"""Which axis is time, and which plane is meant."""

import numpy as np
import pytest
from astropy.io import fits
from reading import SMALL, frames, same, starlight, wavefronts
from saved_arrays import disc_cube, save, without_piston

from millispeckle.errors import InputError

LIGHT = starlight(20, 8, 8)
NOISE = np.random.default_rng(0).poisson(50, (10, 8, 26)).astype(np.uint16)


@pytest.mark.parametrize(
    "name", ["plain.fits", "packed.fits.gz", "tiles.fits.fz", "pages.tiff", "plain.sav", "column.fits"]
)
@pytest.mark.parametrize("shape", [(10, 8, 26), (8, 8, 26), (8, 8, 8)])
def test_a_formats_convention_beats_the_shape(tmp_path, name, shape):
    cube = NOISE[: shape[0], :, : shape[2]]
    same(frames(save(tmp_path, name, cube))[0], cube)


@pytest.mark.parametrize("name", ["plain.npy", "plain.h5", "old.mat"])
@pytest.mark.parametrize("shape", [(25, 20, 64), (20, 20, 64), (64, 20, 25), (20, 20, 20), (64, 20, 20)])
@pytest.mark.parametrize("last", [False, True])
def test_elsewhere_the_star_shows_which_axis_is_time(tmp_path, name, shape, last):
    cube = starlight(*shape)
    same(frames(save(tmp_path, name, np.moveaxis(cube, 0, -1) if last else cube))[0], cube)


def test_without_either_the_user_is_asked(tmp_path):
    with pytest.raises(InputError, match=r"observed\.time_axis"):
        frames(save(tmp_path, "a.npy", NOISE[..., :14]))
    same(frames(tmp_path / "a.npy", time_axis="last")[0], np.moveaxis(NOISE[..., :14], -1, 0))


@pytest.mark.parametrize("rows", [8, 10])
def test_a_long_last_axis_without_an_image_is_time_with_a_warning(tmp_path, rows):
    read, said = frames(save(tmp_path, "a.npy", NOISE[:rows]))
    assert read.shape == (26, rows, 8) and "observed.time_axis" in said


@pytest.mark.parametrize("name", ["a.npy", "a.fits"])
def test_a_window_as_large_as_a_cut_along_time_is_no_proof(tmp_path, name):
    cube, window = starlight(20, 20, 64), SMALL.replace(camera={"pixels": 20, "star": {"x": 9.5, "y": 9.5}})
    same(frames(save(tmp_path, name, cube), window)[0], cube[..., :20])


def test_fits_with_time_last_is_still_read_where_the_star_shows_it(tmp_path):
    cube = starlight(40, 12, 12)
    same(frames(save(tmp_path, "a.fits", np.moveaxis(cube, 0, -1).copy()))[0], cube)


def test_compression_keeps_the_axes_names_and_the_aperture(tmp_path):
    cube = disc_cube(20, 16, frames=20).astype(np.float32)
    header = fits.Header({"CTYPE1": "TIME", "CTYPE2": "X", "CTYPE3": "Y"})
    fits.CompImageHDU(
        np.moveaxis(cube, 0, -1).copy(), header, quantize_level=-1e-4, quantize_method=1
    ).writeto(tmp_path / "a.fz")
    same(wavefronts(tmp_path / "a.fz")[0], without_piston(cube[:, 2:-2, 2:-2]), 3e-4)


def test_screens_padded_to_a_wide_array_are_not_read_sideways(tmp_path):
    cube = disc_cube((16, 50), 16, frames=16)
    same(wavefronts(save(tmp_path, "a.npy", cube))[0], without_piston(cube[..., 17:33]))


def test_one_plane_of_four_axes(tmp_path):
    both = np.stack([LIGHT * 0 + 7, LIGHT], axis=1)
    same(frames(save(tmp_path, "a.fits", both), plane=1)[0], LIGHT)
    path = save(tmp_path, "a.npy", both.swapaxes(0, 1))
    with pytest.raises(InputError, match="which axis counts the planes"):
        frames(path, plane=1)
    same(frames(path, plane={"index": 1, "axis": 0})[0], LIGHT)
    with pytest.raises(InputError, match="no plane 2"):
        frames(tmp_path / "a.fits", plane=2)
