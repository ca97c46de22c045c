"""Contrasts against the star's image, which HCIPy makes through the same stop."""

import numpy as np
import pytest
from nights import STAR, air, counts, light, site
from nights import told as with_record

import millispeckle as ms
from benchmarks.adi import simulated
from millispeckle.observing.photometry import mask_throughput

CONTRAST = 5e-3


def off_mask(scale, pixels=15):
    """A small window on the star, far from the mask, over other moments of the same night."""
    built = site(camera_pixels=pixels, star_offset=(-7 * 2.8, 0))
    return built.frames(air().seen()[::3], [(7, 0, STAR / scale)]).mean(axis=0)


@pytest.mark.parametrize("place", [(-2.2, 1.6), (0.3, 1.5)], ids=["clear", "at the mask's edge"])
def test_the_contrast_is_true_whatever_the_stop_the_window_and_the_mask_take(tmp_path, place):
    np.save(tmp_path / "psf.npy", off_mask(100))
    keys = with_record().model_dump(exclude_unset=True, exclude={"star_flux"})
    keys |= {"psf": {"path": "psf.npy", "scale": 100}, "fit_sources": [dict(zip("xy", place, strict=True))]}
    frames, experiment = (
        counts(light(planet=(*place, CONTRAST * STAR))),
        ms.Experiment.from_dict(keys, tmp_path),
    )
    fit = ms.estimate(frames, air().seen(), experiment).isel(source=0)
    assert fit.psf_star_flux == pytest.approx(STAR, rel=0.02)
    assert abs(fit.contrast - CONTRAST) < 3 * fit.contrast_sigma + 0.02 * CONTRAST
    assert fit.delta_mag == pytest.approx(-2.5 * np.log10(float(fit.contrast)))
    assert fit.throughput > 0.85 if place[0] < 0 else fit.throughput < 0.6

    doubtful = experiment.replace(psf=experiment.psf.replace(scale=200), star_flux_sigma=0.2 * STAR)
    scan = ms.scan(frames, air().seen(), doubtful).isel(source=0)
    assert scan.source_contrast == pytest.approx(float(fit.contrast) / 2, rel=0.05)
    assert scan.source_delta_mag_sigma == pytest.approx(1.0857 * 0.1, rel=0.1)
    assert scan.star_flux == pytest.approx(2 * float(fit.psf_star_flux))


def test_the_masks_throughput_is_hcipys():
    radii, flat, expected = np.array([1, 1.5, 2, 3]), np.zeros(24 * 24), []
    for radius in radii:
        on, off = (site(camera_pixels=13, star_offset=(-x * 2.8, 0)) for x in (radius, 9))
        on.upstream = off.upstream = 0
        on, off = on.frame(flat, [(radius, 0, 1)]), off.frame(flat, [(9, 0, 1)])
        expected.append(np.sum(on * off) / np.sum(off**2))
    np.testing.assert_allclose(mask_throughput(with_record(), radii), expected, atol=0.02)


def test_without_a_record_the_mask_is_allowed_for_where_it_is_described(tmp_path):
    night = simulated.observe(0, frames=24, pixels=35, planets=((1.3, -1.2, 0.02),))
    keys = {"fit_sources": [{"x": 1.3, "y": -1.2}]}
    lyot = {"lyot": {"mask_radius": 1.5, "stop": {"outer": 0.92, "inner": 0.2}}}
    optics = {"pupil": {"pixels": 48, "obstruction": 0.14}, "coronagraph": lyot}
    bare, described = (
        ms.estimate(night.frames, None, simulated.experiment(night, tmp_path, **keys, **more))
        for more in ({}, optics)
    )
    assert bare.contrast.item() < 0.8 * 0.02
    assert abs(described.contrast - 0.02) < 2 * described.contrast_sigma < 0.01
    measured = {"psf": {"path": "psf.npy", "throughput": [[0, 0.5], [9, 0.5]]}}
    halved = ms.estimate(night.frames, None, simulated.experiment(night, tmp_path, **keys, **measured))
    assert halved.contrast.item() == pytest.approx(2 * bare.contrast.item())
