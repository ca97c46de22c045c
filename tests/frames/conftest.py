import os
import subprocess
import sys
from pathlib import Path

import pytest
from astropy.io import fits
from observed_files import PHOTONS


@pytest.fixture
def folder(tmp_path):
    fits.writeto(tmp_path / "frames.fits", PHOTONS, fits.Header({"BUNIT": "photon"}))
    return tmp_path


@pytest.fixture(scope="session")
def shell():
    """Run commands as a user would type them, and return all that they print."""

    def run(commands, folder):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["sh", "-ec", commands],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    return run
