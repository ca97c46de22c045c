"""The check that camera frames and wavefronts belong together as the config says."""
