"""Keys of an experiment: laid over it, and written out for its user."""

from functools import reduce
from typing import Any

import yaml

from millispeckle.config.base import Section
from millispeckle.config.experiment import Experiment
from millispeckle.config.layers import merged as laid_over
from millispeckle.model.effects.base import Keys


def merged(*layers: Keys) -> Keys:
    """Each laid over the one before."""
    return reduce(lambda below, above: laid_over(below, above, Experiment), layers, {})


def changed(section: Any, keys: Keys) -> Any:
    """A validated copy of a section, with nested keys changed."""
    inner = {
        key: changed(own, value)
        if isinstance(own := getattr(section, key), Section) and isinstance(value, dict)
        else value
        for key, value in keys.items()
    }
    given = {key: getattr(section, key) for key in section.model_fields_set}
    return section.from_dict(laid_over(given, inner, type(section)))


def as_yaml(keys: Keys) -> str:
    """A line for each section."""
    return "\n".join(
        yaml.safe_dump({key: value}, default_flow_style=True, sort_keys=False, width=10**6).strip()[1:-1]
        for key, value in keys.items()
    )
