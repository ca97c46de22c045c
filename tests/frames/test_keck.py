"""Keck's measured aberration through Keck's pupil. `pytest -s` prints it for docs/studies/keck.md."""

import numpy as np
import pytest
from astropy.io import fits

import millispeckle as ms
from millispeckle.instrument.aberration import build_basis
from millispeckle.wavefronts.pupil import build_pupil
from millispeckle.wavefronts.synthetic import aeos_screens

# The telescope spans 78 of the map's 80 pixels, so on this grid the file itself is the truth.
PIXELS = 78
FLUX = 30


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize(("cycles", "camera"), [(4, {}), (8, {"sampling": 2, "pixels": 33})])
def test_the_aberration_is_recovered_as_far_as_the_field_reaches(shared_data, cycles, camera):
    measured = shared_data / "keck/NCPA_Keck_Aug_2013.fits"
    experiment = ms.Experiment.from_dict(
        {
            "wavelength_nm": 2200,
            "pupil": {"pixels": PIXELS, "mask": shared_data / "keck/keck_pupil_open_240px.fits"},
            "camera": camera,
            "aberration": {
                "modes": [{"zernike": {"first": 2, "last": 10}}, {"fourier": {"max_cycles": cycles}}],
                "truth": {"path": measured, "units": "nm"},
            },
            "sources": [{"x": 0, "y": -3.125, "flux": FLUX}],
        }
    )
    phase = aeos_screens(300, PIXELS, seed=3)
    fit = ms.estimate(ms.add_noise(ms.simulate(phase, experiment), experiment, seed=0), phase, experiment)

    pupil, truth = build_pupil(experiment.pupil), fits.getdata(measured)[1:-1, 1:-1].astype(float)
    lit = (pupil > 0) & (truth != 0)
    weight = pupil[lit] / np.linalg.norm(pupil[lit])

    def rms(values):
        return np.linalg.norm(weight * (values - weight**2 @ values))

    modes = np.vstack([build_basis(experiment, pupil).maps[:, lit], np.ones(lit.sum())])
    within = np.linalg.lstsq((modes * weight).T, truth[lit] * weight, rcond=1e-6)[0] @ modes
    beyond, error = rms(truth[lit] - within), rms(fit.aberration_nm.values[lit] - truth[lit])
    flux, sigma = fit.flux.item(), fit.flux_sigma.item()
    print(
        f"\n±{cycles} λ/D, {len(modes) - 1} modes: truth {rms(truth[lit]):.1f} nm, beyond the modes "
        f"{beyond:.1f}, error {error:.1f}; flux {flux:.1f} ± {sigma:.1f}, χ² {fit.chi2_reduced.item():.2f}"
    )
    assert fit.converged
    # What lies beyond the modes is a floor. Less than as much again may leak into them.
    assert error < np.sqrt(2) * beyond < rms(truth[lit])
    assert abs(flux - FLUX) < 4 * sigma or not fit.good_fit
    if cycles == 4:
        assert not fit.good_fit
