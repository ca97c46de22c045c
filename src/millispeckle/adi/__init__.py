"""Angular differential imaging: fits and searches of frames that have no sensor's record."""

from millispeckle.adi.fits import estimate_alone, scan_alone

__all__ = ["estimate_alone", "scan_alone"]
