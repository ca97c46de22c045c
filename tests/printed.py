"""The config lines that `inspect` prints, put to use."""

import re

import yaml
from reading import frames, wavefronts

from millispeckle.inspection import describe


def printed(path):
    """What `inspect` says, and the entry in its first block of config lines."""
    text = describe(path)
    block = re.search(r"^(?:wavefronts|experiments):\n(?:  .*\n?)+", text, re.MULTILINE)[0]
    return text, next(iter(yaml.safe_load(block).values()))["mine"]


def as_printed(path, **changes):
    text, entry = printed(path)
    if "observed" in entry:
        return text, frames(**entry["observed"] | changes)[0]
    return text, wavefronts(**{"units": None} | entry | changes)[0]
