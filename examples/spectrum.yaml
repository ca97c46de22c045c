# Three spectral channels: one aberration in optical path, and a flux for each (docs/how-to/sky.md).
#
#     snakemake --cores 2 --configfile examples/spectrum.yaml

results: results/spectrum

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

experiments:
  spectrum:
    wavefronts: aeos_like
    wavelength_nm: 1100               # radians and λ/D refer to this wavelength
    channels: [1000, 1100, {wavelength_nm: 1250, star_flux: 80000}]
    aberration:
      modes:
        - zernike: {first: 7, last: 10}
        - sinusoid: {x: 0, y: -3}
      truth: [0.02, -0.03, 0.015, 0.025, 0.05]
    sources: [{x: 0, y: -3, flux: [3, 8, 5]}]
    realizations: 10
