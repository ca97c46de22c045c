"""The telescope, camera, modes and sky that an experiment describes, as plain arrays."""
