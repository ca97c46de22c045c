"""Links are followed or refused by name, and a sound file is never called damaged."""

import io
import sys
import tarfile
import zipfile
from pathlib import Path

import asdf
import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from astropy.io import fits
from PIL import Image
from reading import same
from saved_arrays import save

from millispeckle.config.loading import files_at
from millispeckle.errors import InputError
from millispeckle.files import list_arrays, open_array
from millispeckle.files.linking import sha256

CUBE = np.random.default_rng(0).normal(size=(6, 4, 5))


@pytest.fixture
def master(tmp_path):
    with h5py.File(tmp_path / "raw.h5", "w") as root:
        root["detector/frames"] = CUBE
        root["detector/frames"].attrs["units"] = "nm"
        root["a_soft"], root["second"] = h5py.SoftLink("/detector/frames"), root["detector/frames"]
        root["detector/loop"], root["lost"] = h5py.SoftLink("/"), h5py.SoftLink("/nowhere")
    layout = h5py.VirtualLayout(CUBE.shape, float)
    layout[:] = h5py.VirtualSource("raw.h5", "detector/frames", CUBE.shape)
    with h5py.File(tmp_path / "master.h5", "w") as root:
        root["data"], root["entry"] = (
            h5py.ExternalLink("raw.h5", name) for name in ("detector/frames", "detector")
        )
        root.create_virtual_dataset("virtual", layout)
    return tmp_path / "master.h5"


def test_hdf5_links_are_followed(master):
    raw = master.with_name("raw.h5")
    for path, name in (
        (raw, None),
        (raw, "a_soft"),
        (raw, "second"),
        (master, "data"),
        (master, "entry/frames"),
    ):
        stored = open_array(path, name, key="k", ndim=3)
        same(stored.read(), CUBE)
        assert stored.units == "nm"
    same(open_array(master, "virtual", key="k").read(), CUBE)


def test_a_link_to_nothing_is_refused_by_name(master):
    with pytest.raises(InputError, match="'lost' is a link to '/nowhere'"):
        open_array(master.with_name("raw.h5"), "lost", key="k")
    master.with_name("raw.h5").unlink()
    for name in ("data", "entry/frames", "virtual"):
        with pytest.raises(InputError, match=r"links? to .*raw\.h5, which is not there"):
            open_array(master, name, key="k").read()


def test_the_workflow_depends_on_what_is_linked(master):
    raw, before = master.with_name("raw.h5"), sha256(master)
    assert files_at(str(master)) == [str(master), str(raw)]
    with h5py.File(raw, "r+") as root:
        root["detector/frames"][0] = 1
    assert sha256(master) != before


def test_asdfs_external_blocks_are_refused_by_name(tmp_path):
    asdf.AsdfFile({"phase": CUBE}).write_to(tmp_path / "a.asdf", all_array_storage="external")
    with pytest.raises(InputError, match=r"links to a0000\.asdf"):
        open_array(tmp_path / "a.asdf", key="k")


def _early_matlab(path):
    save(path.parent, "new.mat", CUBE).rename(path)
    path.write_bytes(b"MATLAB 7.0" + path.read_bytes()[10:])


def _odd_hdf5(path):
    with h5py.File(path, "w", userblock_size=2048) as root:
        root["phase"], root["names"], root["type"] = CUBE, ["a", "b"], np.dtype("f4")
        root.create_dataset("ragged", (2,), h5py.vlen_dtype(int))
        root.create_dataset("nothing", data=h5py.Empty("f"))
        root["phase"].attrs.update(empty=h5py.Empty("f"), where=root["names"].ref, units=["nm"])


def _odd_netcdf(path):
    with netCDF4.Dataset(path, "w") as root:
        dims = [root.createDimension(name, size).name for name, size in zip("tyx", CUBE.shape, strict=True)]
        root.createVariable("phase", "f8", dims)[:] = CUBE
        root.createVariable("ragged", root.createVLType("i4", "list"), ("t",))
        root.createVariable(
            "pairs", root.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair"), ("t",)
        )
        root.createVariable("letters", "S1", ("t", "x"))
        root.createVariable("words", str, ("t",))
        root.createVariable("unset", "f4", ())


def _odd_fits(path):
    ragged = fits.Column("ragged", "PE()", array=[np.ones(2), np.ones(3)])
    others = [
        fits.Column("flag", "L", array=[1, 0]),
        fits.Column("bits", "3X", array=np.ones((2, 3))),
        fits.Column("name", "4A", array=["a", "b"]),
    ]
    tables = [fits.BinTableHDU.from_columns([ragged, *others]), fits.BinTableHDU(), fits.TableHDU()]
    fits.HDUList([fits.PrimaryHDU(CUBE), *tables]).writeto(path)
    path.write_bytes(path.read_bytes() + bytes(100))


def _variable_length(path):
    column = fits.Column("phase", "PD()", array=list(CUBE.reshape(6, 20)))
    fits.BinTableHDU.from_columns([column]).writeto(path)


def _matlab_cells(path):
    cells = np.empty(6, object)
    cells[:] = list(CUBE)
    scipy.io.savemat(path, {"phase": cells, "notes": np.array(["a", "b"], object), "none": {}})


@pytest.mark.parametrize(
    "write", [_early_matlab, _odd_hdf5, _odd_netcdf, _odd_fits, _variable_length, _matlab_cells]
)
def test_sound_files_with_odd_parts_are_read(tmp_path, write):
    write(tmp_path / "data")
    stored = open_array(tmp_path / "data", key="k", ndim=2 if write is _variable_length else 3)
    same(stored.read().reshape(CUBE.shape), CUBE)


@pytest.mark.parametrize(("folder", "pattern"), [("tests/data", "*.sav"), ("matlab/tests/data", "test*.mat")])
def test_files_that_idl_and_matlab_wrote_are_not_called_damaged(folder, pattern):
    paths = sorted((Path(scipy.io.__file__).parent / folder).glob(pattern))
    if not paths:
        pytest.skip("this build of scipy lacks its sample files")
    assert sum(array.read().size for path in paths for array in list_arrays(path)) > 1000


def _archive(*members):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for member in members:
                archive.writestr(member, "1")

    return write


def _tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.fits"), io.BytesIO())


FOREIGN = {
    "PNG": lambda path: Image.new("L", (4, 4)).save(path, "png"),
    "JPEG": lambda path: Image.new("L", (4, 4)).save(path, "jpeg"),
    "colour TIFF": lambda path: Image.new("RGB", (4, 4)).save(path, "tiff"),
    "Excel workbook": _archive("[Content_Types].xml", "xl/workbook.xml"),
    "zip archive": _archive("a.fits"),
    "tar archive": _tar,
    "Parquet": lambda path: path.write_bytes(b"PAR1" + bytes(20)),
    "HDF4": lambda path: path.write_bytes(b"\x0e\x03\x13\x01" + bytes(20)),
    "Zstandard": lambda path: path.write_bytes(b"\x28\xb5\x2f\xfd" + bytes(20)),
    "JSON": lambda path: path.write_text('{"phase": [1, 2]}'),
    "HTML": lambda path: path.write_text("<!DOCTYPE html>\n<p>404</p>"),
    "random groups": lambda path: fits.GroupsHDU(
        fits.GroupData(CUBE, parnames=["u"], pardata=[np.ones(6)])
    ).writeto(path),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    FOREIGN[name](tmp_path / "data")
    with pytest.raises(InputError, match=f"{name}.* not read") as caught:
        open_array(tmp_path / "data", key="k").read()
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(("name", "package"), [("plain.asdf", "asdf"), ("plain.xrif", "fixr")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    path = save(tmp_path, name, CUBE)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        open_array(path, key="k")


def test_a_missing_hdf5_filter_is_named(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("phase", CUBE.shape, float, compression=32008, allow_unknown_filter=True)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match=r"filter 32008.*pip install hdf5plugin"):
        open_array(tmp_path / "a.h5", key="k").read()


def test_a_file_that_the_user_has_open_is_read(master):
    with h5py.File(master):
        same(open_array(master, "data", key="k").read(), CUBE)
