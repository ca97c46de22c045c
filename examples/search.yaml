# A blind search that finds three planets, one of them under a static speckle (docs/how-to/search.md).
#
#     snakemake --cores 2 --configfile examples/search.yaml

results: results/search

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

experiments:
  three_planets:
    wavefronts: aeos_like
    pupil: {diameter_m: 3.63}         # for separations in mas
    aberration:
      modes:
        - zernike: {first: 41, last: 50}
        - sinusoid: {x: 0, y: -3.125}
      truth: [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
    sources:                          # simulation only: the search never sees these
      - {x: 2.2, y: 1.3, flux: 1000}
      - {x: -2.6, y: 1.8, flux: 10}
      - {x: 0, y: -3.125, flux: 5}    # under the sinusoid's speckle, which is 12 times as bright
    scan:
      step: 0.5                       # in λ/D
      inner: 1.0
      false_alarm: 0.001              # the chance of a false candidate anywhere in the map
    realizations: 2
