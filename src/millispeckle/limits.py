"""Sizes beyond which input is refused, before anything is allocated."""

MAX_PUPIL_PIXELS = 1024
MAX_CAMERA_PIXELS = 1024
MAX_MODES = 6000
MAX_UNKNOWNS = 6000
MAX_BASIS_VALUES = 2**28  # modes x pupil samples
MAX_DERIVATIVE_VALUES = 2**27  # unknowns x camera pixels x channels
MAX_SOURCES = 2000
MAX_SCAN_POSITIONS = 100_000
MAX_CHANNELS = 256
MAX_PHOTONS = 1e15  # in a frame
MAX_FRAMES = 100_000_000
MAX_REALIZATIONS = 1_000_000
MAX_EXPERIMENTS = 10_000
