"""A camera's own frames: read, calibrated, and matched to the sensor's record."""

from millispeckle.frames.checks import check_observed
from millispeckle.frames.detector import resolve_camera
from millispeckle.frames.store import load_recording, write_observed

__all__ = ["check_observed", "load_recording", "resolve_camera", "write_observed"]
