"""What is refused before any job starts."""

import numpy as np
import pytest
from astropy.io import fits
from observed_files import PHOTONS, calibrate, configure

from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.frames import check_observed

TIMES = {"path": "times.npy", "units": "s", "marks": "start"}
MISTAKES = [
    ({"path": "adu.fits"}, {}, "is in 'ADU'.*observed.gain"),
    ({"path": "empty.npy"}, {}, "is empty"),
    ({"path": "short.fits"}, {}, "truncated"),
    ({"path": "image.npy"}, {}, "3 or 4 axes"),
    ({"path": "complex.npy"}, {}, "complex numbers"),
    ({"path": "cube.npy"}, {}, "observed.time_axis"),
    ({"path": "channels.npy"}, {}, "list the wavelengths under `channels`"),
    ({}, {"channels": [1000, 1100]}, r"calls for \(time, 2, y, x\)"),
    ({}, {"camera": {"pixels": 9}}, "8 rows × 10 columns, but camera.pixels asks for 9 × 9"),
    ({}, {"camera": {"pixels": 5}}, "set `camera.star"),
    ({}, {"camera": {"star": {"x": 3, "y": 9}}}, "off the detector"),
    ({"corner": {"x": 6, "y": 0}}, {"camera": {"pixels": 5}}, "runs over their edge"),
    ({"dark": "image.npy"}, {}, r"observed.dark.*\(10, 8\).*frames are \(8, 10\)"),
    ({"lag_frames": 500}, {}, "no camera frame has wavefronts.*500 to 540"),
    ({"timestamps": {**TIMES, "units": None}}, {}, "observed.timestamps.units"),
    ({"timestamps": {"path": "times.npy", "units": "s"}}, {}, "timestamps.marks: this key is required"),
    ({"timestamps": {**TIMES, "path": "few.npy"}}, {}, "39 times for 40 frames"),
    ({"timestamps": {**TIMES, "path": "stuck.npy"}}, {}, "time 1 .* no later than"),
]


@pytest.mark.parametrize(("observed", "keys", "message"), MISTAKES)
def test_each_mistake_gets_its_own_message_before_any_job(folder, observed, keys, message):
    fits.writeto(folder / "adu.fits", PHOTONS, fits.Header({"BUNIT": "ADU"}))
    (folder / "short.fits").write_bytes((folder / "frames.fits").read_bytes()[:9000])
    arrays = {
        "empty": PHOTONS[:0],
        "image": PHOTONS[0].T,
        "complex": PHOTONS + 1j,
        "cube": np.ones((8, 8, 8)),
    }
    arrays |= {
        "channels": np.ones((40, 2, 8, 8)),
        "times": np.arange(40),
        "few": np.arange(39),
        "stuck": np.ones(40),
    }
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    with pytest.raises(InputError, match=message):
        check_observed(configure(folder, observed, **keys), 40)


def test_clocks_that_do_not_overlap_are_shown_side_by_side(folder):
    np.save(folder / "times.npy", 1000.0 + np.arange(40))
    experiment, source = configure(folder, {"timestamps": TIMES}), WavefrontSource(synthetic={"frames": 40})
    with pytest.raises(InputError, match="the wavefronts have no times"):
        calibrate(folder, {"timestamps": TIMES})
    with pytest.raises(InputError, match=r"1000\.0000 to 1039\.0000 s and the sensor's from 0\.0000"):
        check_observed(experiment, 40, source)
