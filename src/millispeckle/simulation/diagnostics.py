"""What the paper's figures show of a simulation, before any noise."""

import numpy as np
import xarray as xr

from millispeckle.config.experiment import Experiment
from millispeckle.config.instrument import Camera
from millispeckle.instrument.camera import camera_axes
from millispeckle.instrument.parts import Instrument
from millispeckle.model.scene import point_imager
from millispeckle.optics.grid import pupil_axis
from millispeckle.optics.imaging import intensity
from millispeckle.recording import Recording
from millispeckle.simulation.frames import Simulator

_MOST_FRAMES = 4000
_WIDE_PIXELS = 61


def _widened(experiment: Experiment) -> Experiment:
    """The same optics on the paper's wider view, as far as the pupil's sampling allows."""
    if experiment.coronagraph.matrix:
        return experiment
    shortest = min(
        [channel.wavelength_nm for channel in experiment.channels or ()] or [experiment.wavelength_nm]
    )
    reach = experiment.pupil.pixels / 2 * shortest / experiment.wavelength_nm
    pixels = min(_WIDE_PIXELS, 2 * int(reach * experiment.sampling - 1e-6) + 1)
    camera = Camera(sampling=experiment.sampling, pixels=pixels, pixel_fill=experiment.camera.pixel_fill)
    return experiment.model_copy(update={"camera": camera})


def _alone(instrument: Instrument, span: tuple[int, int], source: int) -> Simulator:
    """With no light but that of the star, which is source 0, or of one source, at unit flux."""
    simulator = Simulator(instrument, span)
    simulator.scene.fluxes[:] = np.arange(len(simulator.scene.positions)) == source
    return simulator


def diagnose(experiment: Experiment, recording: Recording) -> xr.Dataset:
    """For the first channel and the first source, over the first few thousand frames."""
    instrument, wide_experiment = Instrument(experiment), _widened(experiment)
    simulator, wide_star = (
        Simulator(instrument, recording.span),
        _alone(instrument.varied(wide_experiment), recording.span, 0),
    )
    scene, (only_star, only_source) = simulator.scene, (_alone(instrument, recording.span, k) for k in (0, 1))
    imager, wide = (point_imager(one, scene.real) for one in (instrument, instrument.varied(wide_experiment)))
    pupil, flat = imager.geometry.cast(imager.geometry.pupil), imager.unblocked
    (star, *fluxes), (rho_y, rho_x) = scene.fluxes[0].tolist(), scene.axes
    x, y = scene.positions[1] if fluxes else (experiment.fitted_positions or ((0, 0),))[0]
    pixel = np.abs(rho_y - y).argmin() * len(rho_x) + np.abs(rho_x - x).argmin()
    series, mean_star, count = [], 0.0, min(len(recording), _MOST_FRAMES)
    for chunk in recording.chunks(simulator.chunk_size, range(count)):
        field = flat.enter(chunk.phase).reshape(len(chunk.phase), -1)
        eta = np.abs(field @ pupil.ravel().conj()) / imager.geometry.energy
        energy = intensity(field).sum(axis=1) / imager.geometry.energy
        starlight, source = star * only_star.light(chunk), only_source.light(chunk)
        eta, through = chunk.expose(np.column_stack([eta, energy - eta**2])).T
        series.append(
            [
                eta,
                through,
                starlight[:, pixel],
                source[:, pixel],
                starlight.sum(axis=1) / star,
                source.sum(axis=1),
            ]
        )
        mean_star += star * wide_star.light(chunk).sum(axis=0, dtype=float) / count
    eta, through, at_star, at_source, on_camera, source_share = np.concatenate(series, axis=1).astype(float)
    aberration = scene.static.mean(axis=0).real
    spectrum = np.abs(wide.unblocked.towards()(wide.geometry.cast(pupil * aberration[None])))
    wide_y, wide_x = camera_axes(wide_experiment)
    view, shape, flux = ("wide_y", "wide_x"), (len(wide_y), len(wide_x)), "photons/frame"
    passed = through.mean() if experiment.coronagraph.perfect and through.any() else 1.0
    variables = {
        "eta_abs": ("time", eta, "modulus of the mean field over the pupil", "1"),
        "transmission": ("time", through, "share of the starlight that a perfect coronagraph passes", "1"),
        "star_at_source": ("time", at_star, "starlight in the first source's pixel", flux),
        "source_at_source": (
            "time",
            at_source * sum(fluxes[:1]),
            "the first source's light in its pixel",
            flux,
        ),
        "mean_star": (view, np.reshape(mean_star, shape), "mean starlight in each pixel", flux),
        "aberration": (("y", "x"), aberration, "true static aberration", "rad"),
        "pupil": (("y", "x"), np.abs(pupil) ** 2, "the pupil's transmission of light", "1"),
        "camera_y": ("camera_y", rho_y, "the camera's rows, as angles from the star", "lambda/D"),
        "camera_x": ("camera_x", rho_x, "the camera's columns, as angles from the star", "lambda/D"),
        "aberration_spectrum": (view, spectrum.reshape(shape), "Fourier magnitude of the aberration", "rad"),
        "star_share": (
            (),
            on_camera.mean() / passed,
            "share of the starlight on the camera, of what a perfect coronagraph passes where there is one",
            "1",
        ),
        "source_share": ((), source_share.mean(), "share of the first source's light on the camera", "1"),
        "time": ("time", np.arange(count), "frame number", "1"),
        "wide_y": ("wide_y", wide_y, "angle from the star along y", "lambda/D"),
        "wide_x": ("wide_x", wide_x, "angle from the star along x", "lambda/D"),
        "y": ("y", pupil_axis(len(pupil)), "position in the pupil along y", "D"),
        "x": ("x", pupil_axis(len(pupil)), "position in the pupil along x", "D"),
    }
    return xr.Dataset(
        {
            name: (dims, values, {"long_name": text, "units": units})
            for name, (dims, values, text, units) in variables.items()
        }
    )
