# An aberration that drifts, fitted with B-splines in time and, for comparison, as if static (docs/how-to/sky.md).
#
#     snakemake --cores 2 --configfile examples/drift.yaml

results: results/drift

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

experiments:
  drift_fitted: {}
  drift_ignored: {aberration: {drift: {fit: false}}}   # the report flags this fit

defaults:
  wavefronts: aeos_like
  aberration:
    modes:
      - zernike: {first: 7, last: 10}
      - sinusoid: {x: 0, y: -3}
    truth: [0.02, -0.03, 0.015, 0.025, 0.05]
    drift:
      knots: 4
      truth:                          # simulation only: added to `truth`, a list for each knot
        - [0, 0, 0, 0, 0]
        - [0.01, 0, -0.005, 0, 0.02]
        - [0.02, 0.01, 0, -0.01, -0.01]
        - [0.015, 0.02, 0.01, 0, 0.03]
  sources: [{x: 0, y: -3, flux: 5}]
  realizations: 10
