# A millispeckle config. It runs as it is:  millispeckle run config.yaml
# A relative path starts at this file's folder. Positions are in λ/D, fluxes in photons per frame.
seed: 1

wavefronts:
  simulated: {synthetic: {preset: aeos, frames: 256}}

  # Your sensor's residuals: a file, a folder or a glob.
  # `millispeckle inspect FILE` prints the lines that read a file.
  # mine: {path: residuals.fits, units: nm}

# These apply under every experiment.
defaults:
  wavelength_nm: 1100
  pupil: {pixels: 32, obstruction: 0}  # or mask: pupil.fits
  coronagraph: perfect                 # or none, or {lyot: {mask_radius: 2, stop: {outer: 0.9}}}
  star_flux: 100000                    # through the pupil, before the coronagraph
  camera:
    sampling: 3.2                      # pixels per λ/D; or plate_scale_mas, with pupil.diameter_m
    pixel_fill: 1                      # a pixel collects light over its whole width
  aberration: {modes: auto}            # all that the camera can see; or list Zernikes, sinusoids or maps

experiments:
  # Simulate a planet among static speckles, on a camera that is not quite as it is described above,
  # and fit it all. To simulate with your own telemetry, write `wavefronts: mine`.
  first:
    wavefronts: simulated
    camera:
      pixels: 27                       # a side, so the star should be at (13, 13)
      truth: {star: {x: 13.6, y: 12.7}, sampling: 3.3}
    aberration:
      modes: [{sinusoid: {x: 0, y: -3}}, {zernike: {first: 4, last: 6}}, auto]
      truth: [0.05, 0.03, -0.02, 0.02]  # radians, one for each mode before `auto`
    sources: [{x: 0, y: -3, flux: 20}]
    fit: {calibrate: [star, sampling]}
    realizations: 8

  # Fit your camera's frames. `calibrate` starts from the star's place, the sampling and `star_flux`.
  # on_sky:
  #   wavefronts: mine
  #   observed: {path: frames.fits, gain: 1}
  #   bandwidth: 0.1                     # your filter's width over wavelength_nm
  #   sensor: {calibrate: true}          # learn what your sensor misses
  #   fit: {calibrate: true, per_frame: [flux, background, pointing]}
  #   fit_sources: [{x: 0, y: -3}]       # where you know the position
  #   scan: {step: 0.5}                  # where you do not
