"""One way to read an array."""

from dataclasses import dataclass, field
from typing import Any

import yaml


@dataclass
class Reading:
    """What the array would be, what was found in it, and the config lines that say so."""

    title: str
    place: tuple[str, ...]
    """The config keys that lead to `keys`, from the left margin."""
    keys: dict[str, Any]
    facts: list[str] = field(default_factory=list)
    comments: dict[str, str] = field(default_factory=dict)
    """For keys whose value the file does not settle."""
    beside: dict[str, Any] = field(default_factory=dict)
    """Keys that go next to the last of `place`."""

    def lines(self) -> list[str]:
        """The YAML, with every value quoted as it needs."""
        lines = [f"{'  ' * depth}{key}:" for depth, key in enumerate(self.place)]
        for key, value in [*self.keys.items(), *self.beside.items()]:
            indent = "  " * (len(self.place) - (key in self.beside))
            text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**6).strip()
            comment = f"  # {self.comments[key]}" if key in self.comments else ""
            lines.append(f"{indent}{key}: {text[1:-1]}{comment}")
        return lines
