"""Files as observatories' programs lay them out, written here from the layouts alone."""

import ctypes
import struct

import numpy as np
from astropy.io import fits

EPOCH = 1_762_424_452.0


def milk(folder, stream, cube, ends, suffix=".fits", columns=7, name=None):
    """A cube and its timing file. `ends` are the acquisition times; logging comes 0.1 ms later."""
    folder.mkdir(exist_ok=True)
    name = name or f"{stream}_{np.datetime64(int(ends[0] * 1e6), 'us').item():%H:%M:%S.%f}000"
    if suffix.endswith(".fz"):
        fits.CompImageHDU(cube).writeto(folder / f"{name}{suffix}")
    else:
        fits.writeto(folder / f"{name}{suffix}", cube, fits.Header({"FRATE": 123.0}))
    rows = ["# Telemetry stream timing data ", "# ", "# col1 : datacube frame index", "# "]
    for row, end in enumerate(ends):
        acquired = {7: f"{end:17.6f}", 6: "", 0: "0.000000"}[columns]
        rows.append(
            f"{row:10d} {700 + row:10d} {end - ends[0]:15.9f} {end + 1e-4:20.9f} {acquired} {700 + row:10d} 0"
        )
    (folder / f"{name}.txt").write_text("\n".join(rows) + "\n")
    return folder / f"{name}{suffix}"


def xrif(path, cube, ends=None):
    """Encoded by the observatory's own library."""
    import fixr

    def record(values, packed):
        lib, handle = fixr.xrif, fixr.xrif.xrif_t()
        code = next(code for code, dtype in fixr.XRIF2NUMPY_DTYPE.items() if dtype == values.dtype)
        lib.xrif_new(handle)
        lib.xrif_configure(handle, *((100, 100, 100) if packed else (-1, -1, -1)))
        lib.xrif_set_size(handle, values.shape[2], values.shape[1], 1, len(values), code)
        lib.xrif_allocate(handle)
        ctypes.memmove(handle.contents.raw_buffer, values.tobytes(), values.nbytes)
        header = ctypes.create_string_buffer(lib.XRIF_HEADER_SIZE)
        assert lib.xrif_encode(handle) == lib.xrif_write_header(header, handle) == 0
        data = header.raw + ctypes.string_at(handle.contents.raw_buffer, handle.contents.compressed_size)
        lib.xrif_delete(handle)
        return data

    ends = EPOCH + np.arange(len(cube)) / 1e3 if ends is None else ends
    seconds, nanoseconds = np.floor(ends), np.rint(ends % 1 * 1e9)
    timing = np.column_stack([np.arange(len(cube)), seconds, nanoseconds, seconds + 1, nanoseconds])
    path.write_bytes(record(cube, cube.itemsize == 2) + record(timing.astype(np.uint64)[:, None], False))
    return path


_IDL_TYPES = {"i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u8": 15}


def idl(path, **variables):
    """An IDL save file of arrays, and of structures given as dicts of arrays."""

    def longs(*values):
        return struct.pack(f">{len(values)}i", *values)

    def string(text):
        return longs(len(text)) + text.upper().encode().ljust(-(-len(text) // 4) * 4, b"\0")

    def described(shape, size):
        count = int(np.prod(shape))
        return longs(8, 0, count * size, count, len(shape), 0, 0, 8, *shape[::-1], *[1] * (8 - len(shape)))

    def data(values):
        if values.itemsize == 2:  # each takes four bytes
            return values.astype(">i4").tobytes()
        return values.astype(values.dtype.newbyteorder(">")).tobytes()

    def code(values):
        return _IDL_TYPES[values.dtype.str[1:]]

    out = b"SR\x00\x04"
    for name, value in variables.items():
        if isinstance(value, dict):
            body = longs(8, 0x34) + described((1,), 0) + longs(9) + string("") + longs(0, len(value), 0)
            body += b"".join(longs(0, code(item), 0x14) for item in value.values())
            body += b"".join(map(string, value))
            body += b"".join(described(item.shape, item.itemsize) for item in value.values())
            body += longs(7) + b"".join(map(data, value.values()))
        else:
            body = longs(code(value), 0x14) + described(value.shape, value.itemsize) + longs(7) + data(value)
        body = string(name) + body
        out += longs(2, len(out) + 16 + len(body), 0, 0) + body
    path.write_bytes(out + longs(6, 0, 0, 0))
    return path


def sparta(path, slopes, times, title="Gradients"):
    """A loop's table, with the slopes between two other wide columns."""
    count, width = slopes.shape
    columns = [
        fits.Column("Seconds", "J", array=np.floor(times)),
        fits.Column("USeconds", "J", array=np.rint(times % 1 * 1e6)),
        fits.Column("FrameCounter", "J", array=5000 + np.arange(count)),
        fits.Column("Intensities", f"{width // 2}E", array=np.ones((count, width // 2))),
        fits.Column(title, f"{width}E", array=slopes),
        fits.Column("Positions", "9E", array=np.ones((count, 9))),
    ]
    fits.BinTableHDU.from_columns(columns, name="LoopFrame").writeto(path)
    return path


def specula(path, amplitude, phase_nm):
    """An electric field from the data store, at 1 kHz."""
    header = fits.Header({"VERSION": 1, "OBJ_TYPE": "ElectricField"})
    field = np.stack([np.broadcast_to(amplitude, phase_nm.shape), phase_nm], axis=1)
    times = fits.ImageHDU(np.arange(len(field), dtype=np.uint64) * 10**6, header)
    fits.HDUList([fits.PrimaryHDU(field, header), times]).writeto(path)
    return path


def aot(path, slopes, matrix, modes, time=None, **sensor_keys):
    """One loop, from images of aotpy's."""
    import aotpy

    telescope, star = aotpy.MainTelescope("telescope"), aotpy.NaturalGuideStar("star")
    sensor = aotpy.ShackHartmann(
        "sensor", source=star, n_valid_subapertures=6, measurements=slopes, **sensor_keys
    )
    mirror = aotpy.DeformableMirror("mirror", telescope=telescope, n_valid_actuators=3)
    loop = aotpy.ControlLoop(
        "loop",
        input_sensor=sensor,
        commanded_corrector=mirror,
        time=time,
        framerate=250,
        measurements_to_modes=matrix,
        modes=modes,
    )
    aotpy.AOSystem(
        ao_mode="SCAO",
        main_telescope=telescope,
        sources=[star],
        wavefront_sensors=[sensor],
        wavefront_correctors=[mirror],
        loops=[loop],
    ).write_to_file(path, overwrite=True)
    return path
