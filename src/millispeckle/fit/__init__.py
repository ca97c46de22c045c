"""From an experiment and a recording to a fit's Dataset."""
