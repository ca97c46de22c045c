"""Values and frames that are left out, and lengths that do not agree."""

import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from reading import COEFFICIENTS, SMALL, frames, heard, phase_of, same, starlight, wavefronts
from saved_arrays import save
from scipy.io import savemat

import millispeckle as ms
from millispeckle.files import open_array

LIGHT = starlight(20, 8, 8)


def lost(read):
    return np.argwhere(np.isnan(read.values)).tolist()


def _fits(blank, tiled=False):
    def write(path, raw):
        stored = (raw.astype(np.int32) - 32768).astype(np.int16)
        stored[1, 2, 3] = blank
        hdu = (fits.CompImageHDU if tiled else fits.PrimaryHDU)(stored)
        hdu.writeto(path)
        with fits.open(path, "update", do_not_scale_image_data=True, disable_image_compression=True) as hdus:
            hdus[-1].header.update(BZERO=32768, BSCALE=1, BLANK=blank)

    return write


def _table(path, raw):
    values = np.where(_hole(), 9999, raw).astype(np.uint16)
    column = fits.Column("frames", "64I", dim="(8,8)", bzero=32768, null=9999, array=values)
    fits.BinTableHDU.from_columns([column]).writeto(path)


def _netcdf(**attrs):
    def write(path, raw):
        with netCDF4.Dataset(path, "w") as root:
            dims = [
                root.createDimension(name, size).name
                for name, size in zip(("time", "y", "x"), raw.shape, strict=True)
            ]
            item = root.createVariable(
                "frames", "i2" if attrs else "u2", dims, fill_value=None if attrs else 9999
            )
            item.setncatts(attrs)
            item[:] = np.ma.array(raw.astype(float), mask=_hole())

    return write


def _hdf5(attribute):
    def write(path, raw):
        with h5py.File(path, "w") as root:
            values = np.where(_hole(), 9999, raw).astype(np.uint16)
            item = root.create_dataset("frames", data=values, fillvalue=None if attribute else 9999)
            item.attrs.update({attribute: np.uint16(9999)} if attribute else {})

    return write


def _tiff(path, raw):
    values = np.where(_hole(), 9999, raw).astype(np.uint16)
    tifffile.imwrite(path, values, extratags=[(42113, "s", 0, "9999", False)])


def _asdf(path, raw):
    import asdf

    asdf.AsdfFile({"frames": np.ma.array(raw, mask=_hole())}).write_to(path)


def _hole():
    return np.arange(LIGHT.size).reshape(LIGHT.shape) == 64 + 16 + 3


HOLED = {
    "blank": _fits(-32768),
    "tiled blank": _fits(-32768, tiled=True),
    "null": _table,
    "fill": _netcdf(),
    "packed with the default fill": _netcdf(scale_factor=1.0, add_offset=32768.0),
    "fill attribute": _hdf5("_FillValue"),
    "missing value": _hdf5("missing_value"),
    "never written": _hdf5(None),
    "no data": _tiff,
    "masked": _asdf,
}


@pytest.mark.parametrize("kind", HOLED)
def test_missing_and_saturated_values_in_any_storage(tmp_path, kind):
    raw = LIGHT.copy()
    raw[4, 5, 6] = 65535
    HOLED[kind](tmp_path / "frames", raw)
    read, said = frames(tmp_path / "frames")
    assert lost(read) == [[1, 2, 3], [4, 5, 6]] and "1 values of 65535 counts" in said
    same(read[5:], LIGHT[5:])


def test_nulls_in_binary_and_ascii_tables(tmp_path):
    fits.BinTableHDU.from_columns([fits.Column("q", "J", null=-9, array=[1, -9, 3])]).writeto(
        tmp_path / "a.fits"
    )
    fits.TableHDU.from_columns([fits.Column("q", "I4", null="-9", array=[1, -9, 3])]).writeto(
        tmp_path / "b.fits"
    )
    (tmp_path / "c.fits").write_bytes(
        (tmp_path / "b.fits").read_bytes().replace(b"   1  -9   3", b"   1       3")
    )
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(open_array(path, key="k").read(), [1, np.nan, 3])


def test_each_file_saturates_at_its_own_top(tmp_path):
    narrow, wide = np.full((2, 8, 8), 90, np.uint8), LIGHT[:2].copy()
    narrow[0, 0, 0], wide[1, 1, 1] = 255, 65535
    np.save(tmp_path / "0.npy", narrow + np.eye(8, k=1, dtype=np.uint8))
    np.save(tmp_path / "1.npy", wide)
    assert lost(frames(tmp_path, time_axis="first")[0]) == [[0, 0, 0], [3, 1, 1]]
    fits.writeto(tmp_path / "a.fits", LIGHT * 1.0, fits.Header({"SATURATE": int(LIGHT.max())}))
    assert len(lost(frames(tmp_path / "a.fits")[0])) == 1


def test_matlabs_doubles_do_not_saturate_in_their_storage_type(tmp_path):
    counts = (LIGHT % 256).astype(np.uint8)
    counts[0, 0, 0] = 255
    savemat(tmp_path / "a.mat", {"f": counts})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[144] = 6  # the class is double, as in a file that MATLAB wrote
    (tmp_path / "a.mat").write_bytes(data)
    same(frames(tmp_path / "a.mat")[0], counts)


@pytest.mark.parametrize("filler", [0, np.nan, 1000])
@pytest.mark.parametrize("kept", [slice(0, 8), slice(11, 12), slice(1, None)])
def test_blank_frames_are_found_however_many(tmp_path, filler, kept):
    cube, expected = np.full((2, 60, 8, 8), [[[[filler]]], [[[np.nan]]]])
    cube[kept] = expected[kept] = starlight(60, 8, 8)[kept]
    read, said = frames(save(tmp_path, "a.npy", cube))
    same(read, expected)
    assert f"{60 - len(cube[kept])} of 60 frames are blank" in said


def test_a_dark_leaves_out_its_own_missing_values_and_blank_frames(tmp_path):
    darks = np.full((6, 8, 8), 10, np.uint16)
    darks[0, 1, 1], darks[2:] = 65535, 0
    read = frames(save(tmp_path, "a.npy", LIGHT), dark=save(tmp_path, "dark.npy", darks))[0]
    same(read, LIGHT - 10.0)


@pytest.mark.parametrize("key", ["bad_pixels", "good_pixels"])
def test_a_mask_for_each_frame_stays_one(tmp_path, key):
    path, mask = save(tmp_path, "a.npy", LIGHT), _hole() == (key == "bad_pixels")
    window = SMALL.replace(camera={"pixels": 5, "star": {"x": 3, "y": 3}})
    assert lost(frames(path, window, **{key: save(tmp_path, "m.npy", mask)})[0]) == [[1, 1, 2]]
    assert "19 masks for 20 frames" in frames(path, **{key: save(tmp_path, "m.npy", mask[1:])})[1]


@pytest.mark.parametrize("form", ["open", "numpy", "dropouts", "beside"])
def test_so_does_a_mask_for_each_screen(tmp_path, form):
    truth = phase_of(COEFFICIENTS[:, :2])
    cube, bad = truth.copy(), np.zeros(truth.shape, bool)
    cube[3, 8, 8], bad[3, 8, 8] = 50, True
    mask = {"numpy": bad | (truth == 0), "dropouts": bad}.get(form, ~bad & (truth != 0))
    np.savez(tmp_path / "a.npz", data=cube, **({"mask": mask} if form == "beside" else {}))
    keys = {} if form == "beside" else {"mask": save(tmp_path, "m.npy", mask)}
    phase, said = wavefronts(tmp_path / "a.npz", **keys)
    same(phase, truth, 1e-3)
    assert "1 of 24 frames (3) have holes" in said


def test_a_mask_beside_the_frames_is_pointed_out(tmp_path):
    np.savez(tmp_path / "a.npz", data=LIGHT, mask=_hole())
    assert "also holds 'mask'" in frames(tmp_path / "a.npz", variable="data")[1]


def test_a_dark_keeps_its_own_unit(tmp_path):
    fits.writeto(tmp_path / "a.fits", LIGHT, fits.Header({"BUNIT": "ADU"}))
    fits.writeto(tmp_path / "d.fits", np.full((8, 8), 6.0), fits.Header({"BUNIT": "electron"}))
    same(frames(tmp_path / "a.fits", gain=2, dark=tmp_path / "d.fits")[0], 2.0 * LIGHT - 6)


@pytest.mark.parametrize("name", ["a.npy", "a.fits"])
def test_frames_beyond_the_headers_count_are_reported(tmp_path, name):
    path = save(tmp_path, name, LIGHT)
    path.write_bytes(path.read_bytes() + 3 * LIGHT.tobytes())
    assert "more than its header calls for" in frames(path)[1]


def test_angles_have_a_sign_and_a_count(tmp_path):
    np.savetxt(tmp_path / "q.txt", [0, 20, 40])
    np.savetxt(tmp_path / "vip.txt", [0, -20, -40])

    def simulated(name, count=3, **keys):
        rotation = {"path": tmp_path / name, "units": "deg", **keys}
        experiment = SMALL.replace(
            camera={"pixels": 8}, sources=[{"x": 1, "y": 0, "flux": 1e5}], rotation=rotation
        )
        return heard(ms.simulate, phase_of(COEFFICIENTS)[:count], experiment), experiment

    (expected, said), experiment = simulated("q.txt")
    assert said == ""
    same(simulated("vip.txt", sign=-1)[0][0], expected)
    assert np.abs(simulated("vip.txt")[0][0] - expected).max() > 100
    assert "3 angles for 2 camera frames" in simulated("q.txt", 2)[0][1]
    for count in (2, 20):
        assert (
            f"3 angles for {count} camera"
            in frames(save(tmp_path, f"{count}.fits", LIGHT[:count]), experiment)[1]
        )
