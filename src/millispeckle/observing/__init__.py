"""From fits to what an observer plans with and publishes."""
