# A ring of dust, fitted as a smooth, non-negative image (docs/how-to/sky.md).
#
#     snakemake --cores 2 --configfile examples/extended.yaml

results: results/extended

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

experiments:
  ring:
    wavefronts: aeos_like
    aberration:
      modes:
        - zernike: {first: 7, last: 10}
        - sinusoid: {x: 0, y: -3}
      truth: [0.02, -0.03, 0.015, 0.025, 0.05]
    extended:
      step: 0.75                      # a grid of cells, in λ/D
      inner: 1.0
      outer: 4.0
      smoothness: null                # let the data choose how smooth the image is
      ring: {radius: 2.5, width: 0.4, flux: 300}   # simulation only; or image: FILE
    realizations: 4
