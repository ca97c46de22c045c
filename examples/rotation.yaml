# A field that turns while the aberration stays put (docs/how-to/sky.md).
#
#     snakemake --cores 2 --configfile examples/rotation.yaml

results: results/rotation

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

experiments:
  turning:
    wavefronts: aeos_like
    aberration:
      modes:
        - zernike: {first: 7, last: 10}
        - sinusoid: {x: 0, y: -3}
      truth: [0.02, -0.03, 0.015, 0.025, 0.05]
    sources: [{x: 0, y: -3, flux: 5}]   # where it is at an angle of zero
    rotation: {path: parallactic_angles.txt, units: deg}   # one angle for each frame; or {span_deg: 40}
    realizations: 10
