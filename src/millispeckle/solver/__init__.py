"""Likelihoods, sums over frames, steps and error bars. It knows no optics."""
