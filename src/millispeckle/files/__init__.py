"""Reading arrays from other people's files, and writing our own. Format libraries load on first use."""

from millispeckle.files.choosing import list_arrays
from millispeckle.files.opening import open_array
from millispeckle.files.paths import expand
from millispeckle.files.series import read_series
from millispeckle.files.stored import StoredArray
from millispeckle.files.times import read_times

__all__ = ["StoredArray", "expand", "list_arrays", "open_array", "read_series", "read_times"]
