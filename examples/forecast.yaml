# How faint a planet shows in an hour on an 8 m telescope, for three stars and three frame rates?
#
#     snakemake --cores 2 --configfile examples/forecast.yaml

results: results/forecast

wavefronts:
  ao: {synthetic: {frames: 2000}}

figures: {separation: mas, brightness: delta_mag}

experiments:
  hour:
    pupil: {pixels: 48, diameter_m: 8.2, obstruction: 0.14}
    coronagraph: {lyot: {mask_radius: 2.5, stop: {outer: 0.85, inner: 0.25}}}
    camera: {sampling: 2.2, pixels: 29, pixel_fill: 1, read_noise: 0.7}
    forecast: {band: H, throughput: 0.15, hours: 1}
    sweep:
      forecast.magnitude: [6, 9, 12]
      forecast.exposure_ms: [1, 2, 4]     # 1000, 500 and 250 Hz
