# What correct.py runs in each round. The record is the loop's error signal, on the mirror's own actuators.

wavefronts:
  errors: {path: data/errors.fits, units: nm, time_axis: first, basis: {file: data/pokes.fits}}

experiments:
  loop:
    wavelength_nm: 1250
    pupil: {pixels: 48, diameter_m: 3.6, mask: data/pupil.fits}
    coronagraph:
      lyot: {mask_radius: 2, stop: {mask: data/stop.fits}}
    camera: {plate_scale_mas: 24, star: {x: 14.8, y: 13.3}, read_noise: 1.01}
    observed: {path: data/camera.fits, gain: 0.5, dark: 200}
    aberration: {modes: auto}
    sensor: {calibrate: true}
    fit: {calibrate: [sensor_rotation, sensor_shift, sensor_scale]}
