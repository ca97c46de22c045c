"""An installed package runs the main job outside the checkout, with spaces and accents in every path."""

import csv
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest


def call(*command, folder):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stderr + done.stdout


def install(source, folder):
    """Install into a new environment that borrows our dependencies, but not our link to the checkout."""
    environment = folder / "mon environnement à moi"
    venv.create(environment, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": environment}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = environment / "bin" / "python"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", "--disable-pip-version-check", *options, source, folder=folder)
    where = call(python, "-c", "from millispeckle.cli.launch import bundle; print(bundle())", folder=folder)
    assert Path(where.strip()) == packages.resolve() / "millispeckle" / "_bundle"
    return environment / "bin" / "millispeckle"


def run_starter(program, folder, *options):
    project = folder / "nuit d'été"
    call(program, "init", project, "--tutorial", folder=folder)
    printed = call(program, "run", "config.yaml", *options, "--cores", "1", folder=project)
    with (project / "results" / "summary.csv").open(encoding="utf-8-sig") as table:
        flux = next(row for row in csv.DictReader(table) if row["parameter"] == "flux_0")
    standard_error = float(flux["sigma_analytic"]) / 8**0.5  # of the starter's 8 realizations
    assert float(flux["mean"]) == pytest.approx(20, abs=4 * standard_error)
    assert standard_error < 1
    assert "localrule" not in printed and "\x1b" not in printed
    assert f"first: Flux at (0, −3) λ/D: {float(flux['mean']):.3f}"[:-3] in printed
    return project


def test_a_wheel(repository, tmp_path):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository, folder=tmp_path)
    program = install(next(tmp_path.glob("*.whl")), tmp_path)
    project = run_starter(program, tmp_path)
    assert "first" in (project / "results" / "report.html").read_text(encoding="utf-8")
    again = call(program, "run", "config.yaml", folder=project)
    assert "Nothing to be done" in again and "first: Flux" in again
    assert again.splitlines()[-1] == "Report: results/report.html"
    assert "aberration.fits" in call(program, "inspect", "results/first/aberration.fits", folder=project)


def test_a_git_url(repository, tmp_path):
    if not (repository / ".git").exists():
        pytest.skip("this copy of the source is not a git checkout")
    run_starter(install(f"git+{repository.as_uri()}", tmp_path), tmp_path, "results/summary.csv")
