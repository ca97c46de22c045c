"""The form in which the correction of the static aberration is written."""

from typing import Annotated, Literal

from pydantic import Field

from millispeckle.config.base import Count, Keyword, Section, Sign
from millispeckle.config.files import PhaseUnit
from millispeckle.config.wavefronts import BasisFile


class Correction(Section):
    """What to make the sensor read, so that the camera sees no static aberration."""

    units: PhaseUnit = "nm"
    """rad, waves, m, mm, um or nm. The first two are at the science wavelength."""
    quantity: Annotated[Literal["wavefront", "surface"], Keyword] = "wavefront"
    """Optical path; or half of it, the surface of a mirror at normal incidence."""
    sign: Sign = 1
    """1 has the sign of the sensor's files, and is to be added. −1 is for a system that subtracts it."""
    zernikes: Annotated[Count, Field(ge=2, le=1000)] = 36
    """The last Noll index in the table."""
    modes: BasisFile | None = None
    """The mirror's modes, on the grid of the sensor's files; null is the record's own `basis`, if any."""
