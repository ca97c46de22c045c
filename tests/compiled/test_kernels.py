"""Where machine code is kept, and when numba is loaded at all."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from millispeckle.compiled import kernels
from millispeckle.compiled.kernels import kernel


def doubled(values, out):
    for place in range(len(out)):
        out[place] = 2 * values[place]


def assert_doubles(real=np.float32):
    kernel(doubled)(np.arange(3, dtype=real), out := np.zeros(3, real))
    assert out.tolist() == [0, 2, 4]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def python(code, **variables):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )


def test_each_version_is_kept_in_files_of_its_own_and_compiled_once(folder):
    assert_doubles(np.float32)
    assert_doubles(np.float64)
    kept = {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb?")}
    assert sorted(path.suffix for path in kept) == [".nbc", ".nbc", ".nbi", ".nbi"]
    assert_doubles(np.float64)
    assert kept == {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb?")}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_file_that_was_cut_short_is_made_again(folder, suffix, length):
    assert_doubles()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:length])
    assert_doubles()
    assert path.stat().st_size > length


def test_code_from_other_settings_of_numba_is_not_taken(folder, monkeypatch):
    assert_doubles()
    monkeypatch.setenv("NUMBA_OPT", "0")
    monkeypatch.setattr(kernels, "_origin", kernels._origin.__wrapped__)
    assert_doubles()
    assert len(list(folder.rglob("*.nbc"))) == 2


def test_nothing_need_be_writable(folder, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    assert_doubles()
    assert not list(folder.iterdir())


def test_a_processor_with_narrow_vectors_gets_the_same_light(tmp_path):
    code = """
import numpy as np
from millispeckle.optics.transform import Transform
rho, field = np.arange(-20, 21) / 3, np.exp(1j * np.arange(33**2).reshape(1, 33, 33))
transform = Transform(33, rho, rho, np.zeros((1, 2)), np.float32)
print(*np.abs(transform.adjoint(transform(field))).ravel())
"""
    own, plain = python(code), python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    own, plain = (np.array(run.stdout.split(), float) for run in (own, plain))
    assert len(own) == 33**2 and np.abs(own - plain).max() < 1e-4 * own.max()


def test_checking_a_config_does_not_wait_for_numba():
    code = """
import sys, millispeckle as ms
from millispeckle.preflight import check_experiment
check_experiment(ms.Experiment.from_dict({}))
print("numba" in sys.modules)
"""
    assert python(code).stdout.split() == ["False"]


def test_with_the_compiler_switched_off_the_error_says_so():
    run = python("from millispeckle import compiled; compiled.fields", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT: it is set" in run.stderr.splitlines()[-1]
