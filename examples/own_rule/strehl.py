"""The script of the rule `strehl`. Snakemake defines the name `snakemake`."""

from pathlib import Path

import numpy as np
from astropy.io import fits

job = snakemake  # noqa: F821
with fits.open(job.input.aberration) as file:
    path_nm, amplitude = file[0].data, file["PUPIL"].data
phase = 2 * np.pi * np.nan_to_num(path_nm) / job.params.wavelength_nm
strehl = abs(np.average(np.exp(1j * phase), weights=amplitude)) ** 2
Path(job.output.strehl).write_text(f"{strehl:.4f}\n")
