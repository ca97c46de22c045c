"""Tables that only astropy can put together again: ECSV, and HDF5 with its notes on the columns."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.utils import iers

from millispeckle.files.stored import StoredArray
from millispeckle.files.tables import in_memory, with_table


def columns(path: Path, source: Any, form: str, name: str = "") -> list[StoredArray]:
    """Each column with its unit, and each `Time` in UTC. `name` is the table's place in an HDF5 file."""
    found: list[StoredArray] = []
    prefix, options = (f"{name}/", {"path": name}) if name else ("", {})
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")
        table = Table.read(source, format=form, **options)
        for number, (title, column) in enumerate(table.columns.items()):
            unit = getattr(column, "unit", None)
            attrs: dict[str, Any] = {"titled": True} | ({} if unit is None else {"units": str(unit)})
            if isinstance(column, Time | TimeDelta):
                attrs |= {"units": "s", "dated": isinstance(column, Time)}
                column = column.unix if isinstance(column, Time) else column.sec
            if isinstance(column, np.ndarray) and column.dtype.kind != "b":
                values = np.ma.array(
                    np.asarray(getattr(column, "unmasked", column)), mask=getattr(column, "mask", False)
                )
                arrays = in_memory(path, prefix + title.replace("/", " "), values, attrs=attrs, number=number)
                found += [array.timed() if array.ndim > 1 else array for array in arrays]
    shared = {key: value for key, value in table.meta.items() if isinstance(value, str | int | float)}
    shared |= {
        key: str(value) for key, value in table.meta.items() if hasattr(value, "unit") and not value.shape
    }
    return with_table(found, f"{prefix}table", shared, auxiliary=bool(prefix), dims=("time", "column"))
