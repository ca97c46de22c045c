"""The release. Under conda the package is linked in, and has no metadata to ask."""

VERSION = "0.1.0"
