"""Know a file of the workflow by its contents, where no job has recorded it.

It may come from a release that kept no records, a job that was killed, a storage, or a folder whose
`_settings/` was deleted. So the marks of released files must stay here when a writer changes.
"""

import re
from collections.abc import Callable
from pathlib import Path

from millispeckle.pipeline.folders import WORK_FOLDER

_END_BYTES = 2**13
_TIME = rb"[\d-]{10} [\d:,]{12} "
_NAMED = re.compile(
    rb"experiment,estimator,parameter,truth,mean,sd,sigma_analytic,ratio,ratio_low,ratio_high,"
    rb"unit,mode_name,quality,good_fit,likeliest_cause\r?\n"
    rb"|(wavelength_nm,)?candidate,(wavelength_nm,)?snr,x,[\w,]*,flux_sigma,[\w,]*good_fit[\w,]*\r?\n"
    rb"|basis,number,correction,sigma,seen,unit,quantity,good_fit\r?\n"
    rb"|panel,title,series,x_label,y_label,x,y,y_low,y_high,value\r?\n"
    rb"|[^\n]*,estimator,[^\n]*,camera_frames,star_photons,lambda_over_d_mas\b"
    rb"|<\?xml .{,900}<dc:title>millispeckle</dc:title>|%!PS-Adobe.{,200}%%Creator: millispeckle\n"
    rb"|<!DOCTYPE html>.{,500}<title>millispeckle report</title>"
    rb"|SIMPLE  =.{71}(.{80})*?CREATOR = 'millispeckle ",
    re.DOTALL,
)
# Figures name no author. Matplotlib's name and date, which others' files hold, are left out of them.
_PNG = re.compile(rb"\x89PNG.{20}\x08\x06.{11}pHYs(\x00\x00\.#){2}\x01.{8}IDAT", re.DOTALL)  # at 300 dpi
_ORBIT = re.compile(rb"epoch,object,sep,sep_err,pa,pa_err,seppa_corr\n")
_PDF = re.compile(rb"<< /Creator \(Matplotlib[^)]*\)\s/Producer \(Matplotlib[^)]*\)\s>>")
_PDF_TABLE = re.compile(rb"startxref\n(\d+)\n%%EOF\n\Z")
_ENDED = re.compile(_TIME + rb"DEBUG (finished in [\d.]+ s; CPU |stopped\nerror: |the job failed:\n)")
_BEGUN = re.compile(_TIME + rb"(DEBUG|INFO|WARNING) ")
_NOT_PROGRESS = re.compile(_TIME + rb"(INFO (?!fitting a candidate |.* frame [\d,]+ of )|ERROR |CRITICAL )")
_PARTIAL = re.compile(r"\..+\.partial-[0-9a-f]{8}-\d+-[0-9a-f]{8}\.\w+")


def bears_our_marks(path: Path, name: Path, was_used: Callable[[], bool]) -> bool:
    """`name` is its path from the results folder. Weak marks count only if the workflow `was_used` there."""
    is_intermediate = name.parts[0] == WORK_FOLDER
    if _PARTIAL.fullmatch(name.name):
        return True
    if name.suffix == ".log":
        return _is_log(path, was_used)
    head = _read(path, 0)
    if not head:
        return is_intermediate and name.suffix == ".nc"  # the rounds of a fit that has converged
    if head.startswith(b"\x89HDF"):
        return _has_attribute(path, "millispeckle_version" if is_intermediate else "input_sha256")
    if head.startswith(b"%PDF"):
        table = _PDF_TABLE.search(_read(path, -_END_BYTES))
        return bool(table and _PDF.search(_read(path, max(int(table[1]) - 256, 0))) and was_used())
    return bool(_NAMED.match(head) or ((_PNG.match(head) or _ORBIT.match(head)) and was_used()))


def _is_log(path: Path, was_used: Callable[[], bool]) -> bool:
    head, tail = _read(path, 0), _read(path, -8 * _END_BYTES, 8 * _END_BYTES)
    if head and not _BEGUN.match(head):
        return False
    return bool(_ENDED.search(tail)) or (not _NOT_PROGRESS.search(tail) and was_used())


def _read(path: Path, start: int, count: int = _END_BYTES) -> bytes:
    """A negative `start` counts from the end."""
    with path.open("rb") as stream:
        stream.seek(start if start >= 0 else max(path.stat().st_size + start, 0))
        return stream.read(count)


def _has_attribute(path: Path, attribute: str) -> bool:
    from millispeckle.files.formats.hdf5_links import open_file

    with open_file(path) as root:
        return "format_version" in root.attrs and attribute in root.attrs
