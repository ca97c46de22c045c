import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from millispeckle.errors import InputError
from millispeckle.files import read_series, read_times

VALUES = [0.5, -1.25, 1200.0]


def series(tmp_path, text, variable=None, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_series(tmp_path / "a.csv", variable, "k")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    values, units = series(tmp_path, "durée (µs)\r\n0.5\r\n-1.25\r\n1200\r\n", "durée", encoding)
    assert (values.tolist(), units) == (VALUES, "μs")


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("0.5\n-1.25\n1.2e3", None),
        ("0.5 -1.25 1200\n", None),
        ("0.5\n-1.25\n1200\n\t\x0c", None),
        ("0.5, -1.25, 1200\n", None),
        ("# night 2\n\n 0.5 # first\n−1.25\n\n1.2D3\n", None),
        ("Night 2\nparallactic angle\n0.5\n-1.25\n1200\n", None),
        ("Angles of night 2,\n\nn,q\n0,0.5\n1,-1.25\n2,1200\n,\n", "q"),
        ("sep=;\nn;q\n0;0,5\n1;-1,25\n2;1200\n", "Q"),
        ('"n","q"\n"0","0,5"\n"1","-1,25"\n"2","1200"\n', "q"),
        ('"n"\t"the angle"\n"0"\t"0.5"\n"1"\t"-1.25"\n"2"\t"1200"\n', "the angle"),
        ('"n" "the angle"\n0 0.5\n1 -1.25\n2 1200\n', "the angle"),
        ("# n q [deg]\n0 0.5\n1 -1.25\n2 1200\n", "q"),
        ("0\t0.5\n1\t-1.25\n2\t1200\n", 1),
        ("file,q\na1.fits,0.5\na2.fits,-1.25\na3.fits,1200\n", None),
        ("n,q\n-,deg\n0,0.5\n1,-1.25\n2,1200\n", "q"),
        (",0\n0,0.5\n1,-1.25\n2,1200\n", 1),
        ("q\n0,5\n-1,25\n1200\n", None),
        ("Observer,me\nGain,0.5\nNotes,\nx,q\n5,0.5\n7,-1.25\n9,1200\n", "q"),
        ("file,q\na,0.5\nb,-1.25\nc,1200\nTotal,1199.25\n", None),
        ("Night 2,,\n,,\n7,7,0.5\n7,7,-1.25\n7,7,1200\n", 2),
        ("n,q\n1,0.5 deg\n2,-1.25 deg\n3,1200 deg\n", None),
    ],
)
def test_tables_as_people_write_them(tmp_path, text, variable):
    assert series(tmp_path, text, variable)[0].tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n1,25\n", "decimal comma"),
        ("p,q\n0,0.5\n3,1.5\n", "several arrays.*'q'"),
        ("1\n2\nthree\n4\n", "line 3 has 'three'"),
        ("1\n2\n1.5.2\n", "line 3"),
        ("n,q\n0,#DIV/0!\n1,1.5\n", "line 2 has '#DIV/0!'"),
        ("1 2\n3 4\n5\n", "line 3 has 1 value"),
        ("1\nnan\n3\n", "value 1 .* missing"),
        ("0 1\n1 inf\n2 3\n", "value 1 .* not finite"),
        ("#N/A\n2\n3\n", "value 0 .* missing"),
        ('q\n"1,200"\n"1,300"\n', "line 2 has '1,200'"),
        ("# nothing\n", "no numbers"),
        (',0,1"0,.5,.2"1\n', "value 0 .* missing"),
        ("file,q\na,\nb,1.5\nc,2\n", "value 0 .* missing"),
        ("file,q\na,(5.5)\nb,1.5\nc,2\n", "line 2 has"),
        ("file,q\na,about 5.5\nb,1.5\nc,2\n", "line 2 has"),
        ("q\n5.5-\n1.5\n2\n", "line 2 has"),
        ("1\n" * 3000 + "2\0\0\n", "zero bytes"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        series(tmp_path, text)


def test_a_matlab_vector(tmp_path):
    savemat(tmp_path / "a.mat", {"q": VALUES, "rate": 1.0})
    assert read_series(tmp_path / "a.mat", None, "k")[0].tolist() == VALUES


def test_dates_share_one_clock(tmp_path):
    dates = np.array(["2024-03-01T10:00:00.001", "2024-03-01T10:00:00.003"], "datetime64[ns]")
    xr.Dataset(coords={"time": dates}).to_netcdf(tmp_path / "a.nc")
    np.save(tmp_path / "a.npy", dates)
    (tmp_path / "a.txt").write_text("2024-03-01 10:00:00.001\n2024-03-01T11:00:00.003+01:00\n")
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(read_times(path, None, "k") - 1709287200, [0.001, 0.003], atol=1e-6)


def test_times_need_a_unit(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(InputError, match=r"`k\.units`"):
        read_times(tmp_path / "a.npy", None, "k")
    np.testing.assert_allclose(
        read_times(tmp_path / "a.npy", None, "k", "Milliseconds"), np.divide(VALUES, 1e3)
    )
