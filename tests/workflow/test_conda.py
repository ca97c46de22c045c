"""Jobs in an environment that Snakemake builds, where h5py and netCDF4 share one HDF5 library."""

import os
import shutil
import subprocess

import pytest


@pytest.mark.slow
def test_the_workflow_runs_under_conda_and_gives_the_same_results(
    project, new_project, tmp_path, assert_same_fits
):
    path = os.environ["PATH"]
    if not shutil.which("conda"):
        if not shutil.which("micromamba"):
            pytest.skip("it needs conda, or micromamba to install it with")
        install = [
            "micromamba",
            "create",
            "--yes",
            "--prefix",
            tmp_path / "conda",
            "-c",
            "conda-forge",
            "conda",
        ]
        subprocess.run(install, check=True, capture_output=True)
        path += f"{os.pathsep}{tmp_path / 'conda' / 'condabin'}"
    experiments = {"one": {"noise": "gaussian", "scan": {}, "realizations": 2}}
    printed = project.write(experiments).snakemake("--sdm", "conda", cores=2, PATH=path)
    assert "Activating conda environment" in printed
    assert (project.results / "report.html").exists()

    (python,) = project.folder.glob(".snakemake/conda/*/bin/python")
    check = "import h5py, millispeckle, netCDF4; "
    check += "print(h5py.version.hdf5_version, netCDF4.__hdf5libversion__, millispeckle.__file__)"
    first, second, package = subprocess.check_output([python, "-I", "-c", check], text=True).split()
    assert first == second
    assert package.startswith(str(python.parents[1]))
    plain = new_project().write(experiments)
    plain.compute()
    assert_same_fits(project.result("one"), plain.result("one"), sigmas=0.05)
