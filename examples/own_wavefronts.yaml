# How well could a planet be measured behind your AO system? This simulates coronagraph frames from your
# own residual phase screens, fits them, and reports the flux error.
#
#   1. Copy this file to the folder of your screens.
#   2. `millispeckle inspect YOUR_FILE` prints the lines for `wavefronts` below.
#   3. `millispeckle run own_wavefronts.yaml --cores 2`, then open results/report.html.
#
# docs/reference/wavefronts.md describes every key under `wavefronts`.

wavefronts:
  mine:
    path: residuals.fits        # FITS, NetCDF, HDF5, NumPy, MATLAB or AOT; a file, a folder or a glob
    units: nm                   # rad, waves, m, um or nm; leave it out if the file states it
    # wavelength_nm: 850        # the sensor's wavelength, for rad and waves
    # variable: RESIDUAL        # if the file holds several cubes
    # time_axis: last           # if the cube's shape does not show it
    # mask: aperture.fits       # if the screens are not zero or NaN outside the aperture
    # basis: {zernike: {first: 2}}   # if the file holds modal coefficients; or {file: modes.fits}
    # reconstructor: matrix.fits     # if the file holds slopes

experiments:
  own_screens:
    wavefronts: mine
    first_frame: 20             # skip the frames in which the loop is still closing
    wavelength_nm: 1100         # of the science camera
    pupil:
      pixels: 80
      obstruction: 0            # in D; `inspect` prints that of your screens
    camera: {sampling: 3.2, pixels: 27}
    star_flux: 100000           # photons per frame through the pupil
    sources:
      - {x: 0, y: -3.125, flux: 10}   # position in λ/D, photons per frame
    aberration:
      modes:
        - zernike: {first: 41, last: 50}
        - sinusoid: {x: 0, y: -3.125}   # puts a static speckle on top of the planet
      truth: [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]   # radians
    estimators: [exact]
    realizations: 20
