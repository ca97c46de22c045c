"""The structure of an AO Telemetry file, through aotpy, and the images that it keeps in other files."""

import tempfile
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.errors import InputError
from millispeckle.files import StoredArray, list_arrays
from millispeckle.files.choosing import choose
from millispeckle.files.stored import library, reading, version


def control_loops(path: Path, key: str) -> list[Any]:
    """The file's loops that have a sensor. An image that it keeps elsewhere has its `link`, and no data."""
    return _control_loops(path, key, version(path))


@lru_cache(maxsize=1)
def _control_loops(path: Path, key: str, _version: tuple[int, ...]) -> list[Any]:
    from astropy.io import fits

    from millispeckle.files.formats.fits import references

    aotpy = library("aotpy", f"{key}: {path} is an AO Telemetry (AOT) file")
    with reading(path, key), warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        # aotpy would download a missing image, or open a dialog to ask for it. So it gets stand-ins.
        links = list(references(path))
        stand_ins = {name: str(Path(folder, str(place))) for place, (_, name, _) in enumerate(links)}
        for name, stand_in in stand_ins.items():
            extensions = [
                fits.ImageHDU(np.zeros(1)) for _ in range(max(at for _, other, at in links if other == name))
            ]
            hdus = fits.HDUList([fits.PrimaryHDU(np.zeros(1)), *extensions])
            for hdu in hdus:
                hdu.name = Path(stand_in).name
            hdus.writeto(stand_in)
        try:
            reader = aotpy.io.AOTFITSReader(path, externals="enforce", externals_dictionary=stand_ins)
        except (OSError, EOFError):
            raise
        except Exception as error:
            raise InputError(
                f"{path} is an AOT file that aotpy refuses ({error!s:.200}); name the "
                f"slopes' extension in `{key}.variable`, and set `{key}.reconstructor`"
            ) from None
    loops = [loop for loop in reader.get_system().loops if isinstance(loop, aotpy.ControlLoop)]
    for loop in loops:
        for owner in (loop, loop.input_sensor, loop.commanded_corrector, loop.commanded_corrector.telescope):
            for image in vars(owner).values():
                if isinstance(image, aotpy.io.FITSFileImage | aotpy.io.FITSURLImage):
                    image.link = links[int(image.name)][:2]
    return loops


def stored_image(path: Path, own: dict[str, StoredArray], key: str, image: Any) -> StoredArray:
    """An image in the file, or in the one beside it that it refers to."""
    if not hasattr(image, "link"):
        return own[image.name]
    kind, name = image.link
    file = path.parent / (name.rpartition("/")[2] if kind == "URL" else name)
    if not file.is_file():
        raise InputError(
            f"{key}: {path} refers to the external image {name}, which "
            f"{'is not downloaded' if kind == 'URL' else 'is not there'}; put it at {file}"
        )
    images = [array for array in list_arrays(file, key) if "/" not in array.name]
    return choose(images[:1] if image.index is None else images, image.index, None, 0, file, key)
