"""IDL save files, through scipy. They are loaded whole."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.io import readsav

from millispeckle.files.scopes import inherit
from millispeckle.files.stored import StoredArray, until_changed
from millispeckle.files.trees import leaves


@until_changed(1)
def arrays(path: Path) -> list[StoredArray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of records that hold no variable
        variables = readsav(str(path), python_dict=True)
    notices: dict[str, Any] = {}
    # scipy reverses IDL's axes, so that a cube [x, y, time] arrives as (time, y, x).
    found = [replace(array, usual_axis=0) for array in leaves(path, "", variables, notices)]
    return inherit(found, notices)
