# The experiments of R. A. Frazin (2013), "Utilization of the Wavefront Sensor and Short-Exposure Images
# for Simultaneous Estimation of Quasi-static Aberration and Exoplanet Intensity", and one more on the
# full physics. docs/reference/config.md lists every key. For your own, use `--configfile mine.yaml`.

seed: 1
results: results

wavefronts:
  # The paper's 4 s of AEOS sensor data are not public. These screens have the same statistics.
  aeos_like: {synthetic: {preset: aeos, frames: 4000}}

# What the experiments share. Each may override any key.
defaults:
  wavefronts: aeos_like
  frames: 1000
  wavelength_nm: 1100
  pupil: {pixels: 80}
  coronagraph: perfect
  camera: {sampling: 3.2, pixels: 27}     # pixels per λ/D, and pixels a side
  star_flux: 100000                       # photons per frame through the pupil
  aberration:
    modes:
      - zernike: {first: 41, last: 50}
      - sinusoid: {x: 0, y: -3.125}       # puts a static speckle on the planet
    # In radians. These values are ours, not the paper's.
    truth: [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
  sources: [{x: 0, y: -3.125, flux: 1}]   # in λ/D from the star; 1e-5 of its light
  physics: paper                          # simulate with the paper's simplifications,
  noise: gaussian                         # its noise, of variance equal to the mean,
  weights: truth                          # and its weights, from the true intensity
  estimators: [linear, reduced]           # the paper's 133 unknowns, and the 78 that are not always zero

experiments:
  # Does the scatter of the estimates match their analytic covariance?
  exp1:
    frames: 4000
    realizations: 200

  # The same with a quarter of the frames.
  exp2:
    realizations: 200

  # How does the variance fall with time? These points are the two experiments above, and run no job again.
  variance:
    sweep: {frames: [1000, 4000]}
    realizations: 200

  # How much of a bright planet leaks into the flux fitted somewhere else? First from 7 pixels to the right,
  exp3_far:
    sources: [{x: 2.1875, y: -3.125, flux: 1000}]
    fit_sources: [{x: 0, y: -3.125}]
    realizations: 20

  # then from 0.9 λ/D.
  exp3_near:
    sources: [{x: 0.9, y: -3.125, flux: 1000}]
    fit_sources: [{x: 0, y: -3.125}]
    realizations: 20

  # Frames as real optics make them, and weights that an observer could have. Only `exact` models them fully.
  full_physics:
    physics: exact
    noise: poisson
    weights: model
    estimators: [linear, reduced, quadratic, exact]
    realizations: 40
