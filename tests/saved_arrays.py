"""Arrays saved as other programs save them, and a wavefront that is known everywhere."""

import gzip
import lzma

import h5py
import numpy as np
import tifffile
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from observatory_files import idl, xrif
from scipy.io import savemat


def _named(path, values, **options):
    dims = ("time", "y", "x")[-values.ndim :]
    xr.Dataset({"phase": (dims, values)}).to_netcdf(path, **options)


def _hdf5(path, values, **options):
    with h5py.File(path, "w") as root:
        root.create_dataset("run/phase", data=values, **options)


def _matlab_73(path, values):
    """As MATLAB's -v7.3 does: a 512-byte header, then HDF5 with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as root:
        stored = values.T
        if np.iscomplexobj(values):
            stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        root.create_dataset("phase", data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _extension(path, values):
    fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(np.arange(3)), fits.ImageHDU(values, name="PHASE")]
    ).writeto(path)


def _tiles(path, values):
    tiled = fits.CompImageHDU(values, compression_type="GZIP_1", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), tiled]).writeto(path)


def _asdf(path, values, **options):
    import asdf

    with path.open("wb") as stream:
        asdf.AsdfFile({"run": {"phase": values, "rate": 1000.0}}).write_to(stream, **options)


def _pages(path, values, **options):
    with tifffile.TiffWriter(path) as file:
        for page in values:
            file.write(page, photometric="minisblack", metadata=None, **options)


def _packed(name, packer):
    def write(path, values):
        plain = path.with_name(f".{path.stem}")
        WRITERS[name](plain, values)
        path.write_bytes(packer.compress(plain.read_bytes()))
        plain.unlink()

    return write


WRITERS = {
    "plain.fits": fits.writeto,
    "packed.fits.gz": fits.writeto,
    "packed.fits.bz2": fits.writeto,
    "extension.fits": _extension,
    "tiles.fits.fz": _tiles,
    "four.nc": _named,
    "classic.nc": lambda path, values: _named(path, values, format="NETCDF3_64BIT"),
    "plain.h5": _hdf5,
    "chunked.hdf5": lambda path, values: _hdf5(path, values, compression="gzip"),
    "plain.npy": np.save,
    "big-endian.npy": lambda path, values: np.save(path, values.astype(values.dtype.newbyteorder(">"))),
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "plain.npz": lambda path, values: np.savez(path, phase=values, rate=1000.0),
    "packed.npz": lambda path, values: np.savez_compressed(path, phase=values),
    "old.mat": lambda path, values: savemat(path, {"phase": values, "rate": 1000.0}),
    "struct.mat": lambda path, values: savemat(path, {"run": {"phase": values}}, do_compression=True),
    "new.mat": _matlab_73,
    "stack.tif": lambda path, values: tifffile.imwrite(path, values, photometric="minisblack"),
    "pages.tiff": lambda path, values: _pages(path, values, compression="zlib"),
    "plain.asdf": _asdf,
    "packed.asdf": lambda path, values: _asdf(path, values, all_array_compression="zlib"),
    "plain.sav": lambda path, values: idl(path, phase=values),
    "struct.sav": lambda path, values: idl(path, run={"phase": values}),
    "plain.xrif": xrif,
    "column.fits": lambda path, values: Table({"phase": values}).write(path),
    "packed.npy.xz": _packed("plain.npy", lzma),
    "packed.h5.gz": _packed("plain.h5", gzip),
}


def save(folder, name, values):
    path = folder / name
    WRITERS.get(name, np.save if name.endswith(".npy") else fits.writeto)(path, values)
    return path


def wavefront(x, y, frames=5):
    """(frames, ...) in radians at positions in D: tilts, astigmatism and ripples, with no symmetry."""
    t = np.arange(frames).reshape(-1, 1, 1)
    return (
        (1.1 + 0.3 * np.cos(t)) * x
        - 0.7 * y
        + 1.3 * x * y
        + 0.4 * np.sin(2 * np.pi * (2.0 * x + 0.7 * y) + t)
        + 0.2 * np.cos(2 * np.pi * (-1.1 * x + 2.6 * y) + 0.3 * t)
        + 0.05
    )


def positions(shape, diameter=None, centre=None):
    """x and y in D of an array's pixels."""
    shape = (shape, shape) if isinstance(shape, int) else shape
    centre_x, centre_y = centre or ((shape[1] - 1) / 2, (shape[0] - 1) / 2)
    y, x = np.indices(shape)
    return (x - centre_x) / (diameter or min(shape)), (y - centre_y) / (diameter or min(shape))


def disc_cube(shape=32, diameter=None, centre=None, frames=5, outside=0.0):
    x, y = positions(shape, diameter, centre)
    return np.where(np.hypot(x, y) <= 0.5, wavefront(x, y, frames), outside)


def without_piston(cube, pupil=None):
    pupil = np.hypot(*positions(cube.shape[-1])) <= 0.5 if pupil is None else pupil
    weights = np.abs(pupil * 1.0) ** 2
    piston = (cube.real * weights).sum(axis=(1, 2), keepdims=True) / weights.sum()
    return (cube - piston) * (pupil != 0)
