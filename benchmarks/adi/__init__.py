"""Frames without a sensor's record: simulated ones, and β Pictoris beside VIP."""
