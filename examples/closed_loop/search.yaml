# As config.yaml, but nothing says where the planet is. In this folder:
#
#   python make_data.py data
#   millispeckle run search.yaml
#
# results/figures/closed_loop-planet.png is then the README's picture.

wavefronts:
  residual: {path: data/residual.fits}   # the loop's true residual; the header says nm

experiments:
  closed_loop:
    wavefronts: residual
    wavelength_nm: 1250
    pupil: {pixels: 48, diameter_m: 3.6, mask: data/pupil.fits}
    coronagraph:
      lyot: {mask_radius: 2, stop: {mask: data/stop.fits}}
    camera: {plate_scale_mas: 24, star: {x: 14.8, y: 13.3}, read_noise: 1.01}   # 1 electron, and rounding
    star_flux: 1.0e+5
    observed: {path: data/camera.fits, gain: 0.5, dark: 200, lag_frames: 3}
    aberration:
      modes: [{zernike: {first: 4, last: 15}}]
    scan: {step: 0.25}
