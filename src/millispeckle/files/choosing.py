"""The arrays in one file, and which of them is meant."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from millispeckle.errors import InputError
from millispeckle.files import formats
from millispeckle.files.formats import binary
from millispeckle.files.names import is_counter, is_time
from millispeckle.files.observatories import with_conventions
from millispeckle.files.stored import StoredArray, reading
from millispeckle.files.tables import as_columns

_MOST_LISTED = 8


def list_arrays(path: str | Path, key: str = "", raw: binary.Layout | None = None) -> list[StoredArray]:
    """Every numeric array in one file. `raw` is the layout of one that has no header."""
    path = Path(path)
    with reading(path, key):
        found = with_conventions(path, binary.arrays(path, raw) if raw else formats.arrays(path))
    return [
        replace(array, key=key, auxiliary=array.auxiliary or is_counter(array) or is_time(array))
        for array in found
    ]


def choose(
    arrays: list[StoredArray],
    variable: str | int | None,
    wanted: tuple[int, ...] | None,
    frame_axes: int,
    file: Path,
    key: str,
) -> StoredArray:
    """The one array of a file that has the `wanted` axes, or else those of one frame."""
    where = f"{key}: {file}" if key else str(file)
    setting = f"{key}.variable" if key else "variable"
    _check_links(arrays, variable, key)
    if not arrays:
        raise InputError(f"{where} is empty: it holds no numeric array; give a file that does")
    found = arrays if variable is None else named(arrays, variable)
    if not found:
        raise InputError(f"{where} has no array '{variable}'; set `{setting}` to one of: {listing(arrays)}")
    fitting = [array.squeeze(max(wanted)) for array in found] if wanted else found
    if wanted:
        whole = [array for array in fitting if array.ndim in wanted]
        # Times beside a cube are not one frame of anything.
        main = [array for array in fitting if not array.auxiliary] or fitting
        fitting = whole or [array for array in main if array.ndim == frame_axes]
    if not fitting:
        axes = " or ".join(map(str, wanted or ()))
        raise InputError(f"{where} holds {listing(found)}, but an array with {axes} axes is needed; give one")
    # MATLAB stores even scalars and vectors with two axes.
    for keep in (
        lambda array: array.size > 0,
        lambda array: array.size > 1,
        lambda array: not (array.columns and array.is_series),
        lambda array: not array.auxiliary,
        lambda array: array.size > max(array.shape) or wanted == (1,),
    ):
        fitting = [array for array in fitting if keep(array)] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{where} holds several arrays that could be meant: {listing(fitting)}; "
            f"choose one with `{setting}`, such as `variable: {fitting[-(wanted == (1,))].name}`"
        )
    if not fitting[0].size:
        raise InputError(f"{where} is empty: its array has shape {fitting[0].shape}; give a file with data")
    broken = [f"{key}: {why}".lstrip(": ") for array in arrays if (why := array.attrs.get("broken"))]
    return replace(fitting[0], notes=(*fitting[0].notes, *(broken[:3] if variable is None else ())))


def opened_up(arrays: list[StoredArray], variable: Any) -> tuple[list[StoredArray], Any]:
    """For a series: where the array meant is a narrow table without titles, its columns are the choice."""
    by_name = isinstance(variable, str) and not variable.isdecimal()
    meant = named(arrays, variable) if by_name else [array for array in arrays if array.size > 1]
    columns = as_columns(meant[0]) if len(meant) == 1 else []
    return (columns, None if by_name else variable) if columns else (arrays, variable)


def _check_links(arrays: list[StoredArray], variable: str | int | None, key: str) -> None:
    """A link that leads nowhere matters only where it is asked for, or all there is."""
    broken = [array for array in arrays if array.attribute("broken")]
    asked = f"{variable}/".lstrip("/")
    for link in broken:
        if asked.startswith(f"{link.name}/") or (
            variable is None and all(array.auxiliary for array in arrays)
        ):
            raise InputError((f"{key}: " if key else "") + link.attribute("broken"))


def named(arrays: list[StoredArray], variable: str | int) -> list[StoredArray]:
    """The arrays that answer best to a name or a number."""
    name = str(variable).strip().strip("/")
    loose = name.casefold().replace(".", "/")
    for matches in (
        lambda array: array.name == name,
        lambda array: array.name.casefold() in (loose, name.casefold()) or str(array.number) == name,
        lambda array: loose in array.name.casefold().split("/") or (loose, array.number) == ("primary", 0),
    ):
        if found := [array for array in arrays if matches(array)]:
            return found
    return []


def listing(arrays: list[StoredArray]) -> str:
    """Their names and shapes, for a message."""
    shown = [f"'{array.name}' ({' × '.join(map(str, array.shape))})" for array in arrays[:_MOST_LISTED]]
    return ", ".join(shown) + (f" and {len(arrays) - len(shown)} more" if len(arrays) > len(shown) else "")
