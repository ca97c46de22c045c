"""Saving a record of arrays, so that another job can carry on from it."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Stored:
    """A dataclass whose fields are all arrays or numbers."""

    def to_dataset(self, prefix: str = "") -> "xr.Dataset":
        """A variable for each field that is not None."""
        import xarray as xr

        variables = {}
        for item in (item for item in fields(self) if getattr(self, item.name) is not None):
            name, values = prefix + item.name, np.asarray(getattr(self, item.name))
            attrs = {"long_name": f"solver state: {item.name.replace('_', ' ')}", "units": "mixed"}
            variables[name] = ([f"{name}_{axis}" for axis in range(values.ndim)], values, attrs)
        return xr.Dataset(variables)

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset", prefix: str = "") -> Self:
        """The inverse of `to_dataset`."""
        # A file from before a field was added lacks it, and the field keeps its default.
        names = [item.name for item in fields(cls) if prefix + item.name in dataset]
        return cls(**{name: np.array(dataset[prefix + name].values) for name in names})
