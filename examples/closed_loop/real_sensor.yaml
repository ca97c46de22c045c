# The closed loop as an observer has it: the pyramid's own reconstruction, not the true residual.
# real_sensor.py fits every experiment here to several loops; see docs/studies/sensor.md.

wavefronts:
  residual: {path: data/residual.fits}
  pyramid: {path: data/pyramid.fits}

defaults:
  wavefronts: pyramid
  wavelength_nm: 1250
  pupil: {pixels: 48, diameter_m: 3.6, mask: data/pupil.fits}
  coronagraph:
    lyot: {mask_radius: 2, stop: {mask: data/stop.fits}}
  camera: {plate_scale_mas: 24, star: {x: 14.8, y: 13.3}, read_noise: 1.01}
  star_flux: 1.0e+5
  observed: {path: data/camera.fits, gain: 0.5, dark: 200, lag_frames: 3}
  aberration: {modes: auto}
  # The planet, then three places where there is none.
  fit_sources: [{x: 2.4, y: -2.0}, {x: -3.2, y: -1.0}, {x: 0.8, y: 3.5}, {x: -1.5, y: 2.3}]

experiments:
  learnt: {sensor: {calibrate: true}}
  naive: {sensor: {correct: false}}
  flat_halo: {sensor: {unseen_rms: 0.2, fit_rms: true}}
  perfect_sensor: {wavefronts: residual}
  perfect_sensor_learnt: {wavefronts: residual, sensor: {calibrate: true}}
