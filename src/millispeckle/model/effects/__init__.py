"""What shapes a frame. Each effect is one file: its unknowns, its part in the forward model, its derivatives,
its results, and what to say when it is off and the frames call for it."""

from millispeckle.instrument.parts import Instrument
from millispeckle.model.effects.aberration import Aberration
from millispeckle.model.effects.amplitude import Amplitude
from millispeckle.model.effects.atmosphere import Dispersion, Scintillation
from millispeckle.model.effects.background import Background
from millispeckle.model.effects.band import Band
from millispeckle.model.effects.base import Effect
from millispeckle.model.effects.blur import Blur
from millispeckle.model.effects.downstream import Downstream
from millispeckle.model.effects.extended import Extended
from millispeckle.model.effects.focal_mask import FocalMask
from millispeckle.model.effects.lag import Lag
from millispeckle.model.effects.misalignment import CoronagraphMisalignment
from millispeckle.model.effects.per_frame import FrameBackground, FrameFlux, FramePointing
from millispeckle.model.effects.pixel_area import PixelArea
from millispeckle.model.effects.products import Products
from millispeckle.model.effects.sampling import Sampling
from millispeckle.model.effects.seeing import Seeing
from millispeckle.model.effects.sensor_error import SensorError
from millispeckle.model.effects.sensor_gain import SensorGain
from millispeckle.model.effects.sensor_halo import SensorHalo
from millispeckle.model.effects.sensor_pupil import SensorPupil
from millispeckle.model.effects.sensor_response import SensorResponse
from millispeckle.model.effects.source_positions import SourcePositions
from millispeckle.model.effects.sources import Sources
from millispeckle.model.effects.star_flux import StarFlux
from millispeckle.model.effects.star_position import StarPosition
from millispeckle.model.effects.unasked import Drift, Ripples

# The order is that of the unknowns, on which saved sequential fits rely, so it may only gain entries.
EFFECTS: tuple[type[Effect], ...] = (
    Sources,
    Aberration,
    Products,
    StarFlux,
    Background,
    SourcePositions,
    Extended,
    SensorError,
    Downstream,
    PixelArea,
    Band,
    StarPosition,
    Sampling,
    Lag,
    SensorGain,
    SensorResponse,
    Seeing,
    SensorHalo,
    SensorPupil,
    FrameFlux,
    FrameBackground,
    FramePointing,
    Amplitude,
    Blur,
    FocalMask,
    CoronagraphMisalignment,
    Dispersion,
    Scintillation,
    Ripples,
    Drift,
)


def effects_of(instrument: Instrument, estimator: str | None = None) -> list[Effect]:
    """Every effect, set up for an estimator, or without one for the simulator."""
    return [kind(instrument, estimator) for kind in EFFECTS]
