strehl_wavelength_nm: 550

# The module's config. Its paths start at the current folder. `{config_file: mine.yaml}` would name a file.
millispeckle:
  wavefronts:
    simulated: {synthetic: {frames: 128}}
  experiments:
    first:
      wavelength_nm: 1100
      pupil: {pixels: 24}
      camera: {sampling: 2, pixels: 15}
      aberration: {modes: [{zernike: {first: 4, last: 5}}], truth: [0.1, -0.05]}
      sources: [{x: 0, y: -3, flux: 30}]
      realizations: 2
