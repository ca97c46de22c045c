"""The fit and the search at a real instrument's size: `python -m benchmarks.large`."""
