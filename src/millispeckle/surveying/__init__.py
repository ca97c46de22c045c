"""Finding, from a few hundred frames, the instrument that a config does not describe."""
