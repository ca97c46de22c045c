"""A small coronagraph that is quick to fit: HCIPy's observatory, and the config that describes it."""

import millispeckle as ms
from benchmarks.instrument.observatory import Observatory

STAR, PLANET, SAMPLING = 2e5, (-2.2, 1.6, 60), 2.8
TOLD = ms.Experiment.from_dict(
    {
        "wavelength_nm": 1100,
        "pupil": {"pixels": 24, "obstruction": 0.15},
        "coronagraph": {"lyot": {"mask_radius": 1.5, "stop": {"outer": 0.9, "inner": 0.25}}},
        "camera": {"sampling": SAMPLING, "pixels": 21, "pixel_fill": 0},
        "star_flux": STAR,
        "aberration": {"modes": [{"zernike": {"first": 4, "last": 10}}]},
        "fit_sources": [{"x": PLANET[0], "y": PLANET[1]}],
    }
)


def observatory() -> Observatory:
    """With no aberration yet."""
    return Observatory(24, 0.15, 21, SAMPLING, mask_radius=1.5, stop=(0.25, 0.9))
