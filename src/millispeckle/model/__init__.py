"""The expected frames as a function of the unknowns, with their derivatives."""
