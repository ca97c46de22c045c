"""Companions to add to the frames, and to search for."""

from typing import Annotated

from pydantic import Field

from millispeckle.config.base import Count, Positive, Section

_RINGS = 4


class Injection(Section):
    """Each separation and flux is a job, which searches once for each of its `angles`."""

    separations: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=100)] | None = None
    """In λ/D; null is four across the searched field."""
    sigmas: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=100)] = (4, 7, 10)
    """The companions' fluxes, in units of the search's error at their separation."""
    angles: Annotated[Count, Field(ge=2, le=1000)] = 4
    """Companions for each separation and flux, all in different places."""

    @property
    def rings(self) -> int:
        """How many separations there are."""
        return len(self.separations) if self.separations else _RINGS
