"""The fit and the search on frames that hold something which their model lacks."""
