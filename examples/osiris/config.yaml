# Real frames from OSIRIS at Keck, fitted from the instrument's nominal settings. docs/studies/keck.md says where
# to get the three runs, and what comes out. With them in data/ beside this file:
#
#   millispeckle run config.yaml

wavefronts:
  # A control loop's commands stand in for a sensor's record. The mirror takes them off the wavefront.
  run1: &commands {path: data/Jun27_run1/iter_*/phase_estimate.fits, units: rad, sign: -1}
  run3: {<<: *commands, path: data/Jun27_run3/iter_*/phase_estimate.fits}
  run4: {<<: *commands, path: data/Jun27_run4/iter_*/phase_estimate.fits}
  silent1: &silent {<<: *commands, scale: 1.0e-6, check_size: false}
  silent3: {<<: *silent, path: data/Jun27_run3/iter_*/phase_estimate.fits}

defaults:
  wavelength_nm: 2169.3
  pupil: {pixels: 32, diameter_m: 10.9}
  coronagraph: none
  camera:
    plate_scale_mas: 10
    star: {x: 31.5, y: 31.5}
    pixels: 40
    pixel_fill: 1
    read_noise: 8              # the scatter in the frames' corners
  observed:
    gain: 1                    # not known, so fluxes are in counts
    lag_frames: -1             # a frame sees the command before its own
  star_flux: 100000
  aberration:
    modes: [{zernike: {first: 4, last: 36}}]
  fit:
    calibrate: [star, sampling, sensor_gain, sensor_rotation, sensor_shift, sensor_scale]
    per_frame: [flux, background, pointing]
    hold_out: 4                # one frame in four is only predicted

experiments:
  run1: &run1
    wavefronts: run1
    observed: &frames1 {path: data/Jun27_run1/iter_*/processed.fits}
  run3: &run3
    wavefronts: run3
    observed: &frames3 {path: data/Jun27_run3/iter_*/processed.fits}
  run4:
    wavefronts: run4
    observed: &frames4 {path: data/Jun27_run4/iter_*/processed.fits}

  # A control: how well are the frames predicted without the commands?
  run1_no_commands: {<<: *run1, wavefronts: silent1, fit: {calibrate: [star, sampling]}}
  run3_no_commands: {<<: *run3, wavefronts: silent3, fit: {calibrate: [star, sampling]}}

  # Each frame gets a shifted copy of itself, 50 times fainter. The search is not told where.
  run1_companion:
    wavefronts: run1
    observed: {<<: *frames1, inject: [{x: 12, y: -9, contrast: 0.02}]}   # in pixels from the star
    scan: &search {inner: 2, outer: 4, step: 0.5}
  run3_companion:
    wavefronts: run3
    observed: {<<: *frames3, inject: [{x: -11, y: 8, contrast: 0.02}]}
    scan: *search
  run4_companion:
    wavefronts: run4
    observed: {<<: *frames4, inject: [{x: -9, y: -12, contrast: 0.02}]}
    scan: *search
