"""The columns of FITS tables, binary or ASCII."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files.stored import UNIT_KEYS, StoredArray, blanked, index, top_of
from millispeckle.files.tables import SAMPLED_ROWS, from_storage, with_table

_OF_A_COLUMN = re.compile(r"T[A-Z]{3,4}\d+")
_NARROW_BYTES = 2**14
_INTEGERS = {"B": "u1", "I": "i2", "J": "i4", "K": "i8"}


@contextmanager
def opened(path: Path, **options: Any) -> Iterator[Any]:
    """The file's extensions, without astropy's remarks on its headers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(path, **options) as hdus:
            yield hdus


def columns(path: Path, number: int, table: str, cards: dict[str, Any]) -> list[StoredArray]:
    """Each column of numbers or dates, and the table of those that hold one value a row."""
    if not cards.get("NAXIS2") or not cards.get("TFIELDS"):
        return []
    with opened(path) as hdus:
        # Opening a table is slow, so the rows that tell what each column is are kept.
        field = _fields(hdus[number], 0, SAMPLED_ROWS if cards["NAXIS1"] < _NARROW_BYTES else 1)
        heads = {place: field(place) for place in range(cards["TFIELDS"])}
    samples = {place: _values(head[:1], place, cards) for place, head in heads.items()}
    narrow = tuple(place for place, sample in samples.items() if sample.ndim == 1)

    @lru_cache(maxsize=1)
    def read(places: tuple[int, ...], start: int, stop: int) -> dict[int, Array]:
        with opened(path) as hdus:
            field = _fields(hdus[number], start, stop)
            return {place: _values(field(place), place, cards) for place in places}

    def fetch(place: int, axis: int, start: int, stop: int) -> Array:
        span = (0, cards["NAXIS2"]) if axis else (start, stop)
        if span[0] == span[1]:
            values = samples[place][:0]
        elif span[1] <= len(heads[place]):
            values = _values(heads[place][slice(*span)], place, cards)
        else:
            values = read(narrow if place in narrow else (place,), *span)[place]
        if len(values) and values.shape[1:] != samples[place].shape[1:]:
            raise InputError(
                f"{path}: the rows of column {place + 1} differ in length; give them all the same"
            )
        return values[index(axis, start, stop)] if axis else values.copy()

    shared = {
        key: value
        for key, value in cards.items()
        if key.lower() not in UNIT_KEYS and not _OF_A_COLUMN.fullmatch(key)
    }
    found: list[StoredArray] = []
    for place, sample in samples.items():
        card = partial(_card, cards, place)
        attrs = shared | ({"units": own} if (own := card("TUNIT") or card("TCUNI")) else {})
        if "TIME" not in str(card("TCTYP", "TIME")).upper():
            attrs["timesys"] = card("TCTYP")
        stored = _INTEGERS.get(str(card("TFORM")).strip()[-1:], "f8")
        name, shape = f"{table}/{card('TTYPE') or place}", (cards["NAXIS2"], *sample.shape[1:])
        ceiling = top_of(stored, card("TSCAL", 1), card("TZERO", 0))
        for array in from_storage(
            path,
            name,
            shape,
            sample.dtype,
            partial(fetch, place),
            attrs=attrs,
            number=number,
            ceiling=ceiling,
        ):
            found.append(_summed(array) if _in_two_parts(array, card("TCUNI")) else array)
    found = [array.timed() if array.ndim > 1 and len(array) > 1 else array for array in found]
    unit = {key: value for key, value in cards.items() if key.lower() in UNIT_KEYS}
    found = with_table(found, f"{table}/table", unit, auxiliary=True, dims=("time", "column"), number=number)
    # The primary header's unit is for images.
    return [replace(array, attrs={"units": None, **array.attrs}) for array in found]


def _card(cards: dict[str, Any], place: int, key: str, default: Any = None) -> Any:
    return cards.get(f"{key}{place + 1}", default)


def _in_two_parts(array: StoredArray, coordinate_unit: str | None) -> bool:
    """The standard lets a time be two doubles that add up, and astropy writes its `Time` so."""
    named = coordinate_unit or "time" in array.name.rpartition("/")[2].lower()
    return array.shape[1:] == (2,) and bool(named) and array.units == "d"


def _summed(parts: StoredArray) -> StoredArray:
    """As seconds, since one double cannot hold a Julian date to a microsecond."""
    julian = parts[:1].sum() > 2e6

    def fetch(_: int, start: int, stop: int) -> Array:
        whole, rest = parts.fetch(0, start, stop).T
        return np.asarray((whole - (2440587.5 if julian else 0)) * 86400 + rest * 86400)

    attrs = {**parts.attrs, "units": "s", "dated": julian}
    return replace(parts, shape=parts.shape[:1], fetch=fetch, attrs=attrs, ceiling=None)


def _fields(hdu: Any, start: int, stop: int) -> Callable[[int], Array]:
    """Gives those rows of a column, by its place."""
    if isinstance(hdu, fits.TableHDU):  # astropy reads an empty field as zero, so take the text
        text = hdu.data.view(np.ndarray)[start:stop]
        return lambda place: text[text.dtype.names[place]]
    names = Counter(hdu.columns.names)
    for place, column in enumerate(hdu.columns):
        if column.name is None or names[column.name] > 1:  # the standard allows both, and astropy does not
            column.name = f"column {place}"
    rows = hdu.data[start:stop]

    def field(place: int) -> Array:
        # astropy 6 loses its way to arrays of variable length in a slice of the table.
        in_heap = re.match(r"\d*[PQ]", str(hdu.columns[place].format))
        return np.array(hdu.data.field(place)[start:stop] if in_heap else rows.field(place))

    return field


def _values(values: Array, place: int, cards: dict[str, Any]) -> Array:
    card = partial(_card, cards, place)
    null, scale, zero = card("TNULL"), card("TSCAL", 1), card("TZERO", 0)
    if cards["XTENSION"] == "TABLE":
        text = np.char.strip(values.astype(str))
        if str(card("TFORM")).strip().startswith("A"):
            return text
        text = np.where((text == "") | (text == str(null).strip()), "nan", np.char.replace(text, "D", "E"))
        return np.asarray(text.astype(float) * scale + zero)
    if values.dtype.kind == "O":  # arrays of variable length
        same = len({np.shape(row) for row in values}) == 1
        values = np.stack(list(values)) if same else np.zeros((len(values), 0))
    if not isinstance(null, int) or values.dtype.kind not in "iuf":
        return values
    missing = values == null * scale + zero
    # For unsigned integers astropy states the null after their offset, and the standard before it.
    if values.dtype.kind == "u" and zero and null != zero - 1:
        missing |= values == null
    return blanked(values, missing)
