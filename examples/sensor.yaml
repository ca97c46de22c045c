# What an imperfect wavefront sensor does to the fit, with and without the correction (docs/studies/sensor.md).
# Each realization draws the sensor's error afresh, as well as the photon noise. About 30 core-minutes.
#
#     snakemake --cores 2 --configfile examples/sensor.yaml

seed: 1
results: results/sensor

wavefronts:
  aeos_like: {synthetic: {preset: aeos, frames: 1000}}

defaults:
  wavefronts: aeos_like
  aberration:
    modes:
      - zernike: {first: 41, last: 50}
      - sinusoid: {x: 0, y: -3.125}
    truth: [0.02, -0.03, 0.015, 0.025, -0.02, 0.01, -0.015, 0.03, -0.025, 0.02, 0.05]
  sources: [{x: 0, y: -3.125, flux: 10}]
  estimators: [naive, exact]      # `naive` ignores the sensor's error, and `exact` corrects for it
  realizations: 100

experiments:
  # Phase that the sensor does not see, in radians rms, flat up to 17 cycles per pupil.
  unseen_0.05: {sensor: {unseen_rms: 0.05}, realizations: 10}
  unseen_0.1: {sensor: {unseen_rms: 0.1}}
  unseen_0.2: {sensor: {unseen_rms: 0.2}, realizations: 70}

  # Noise that it adds.
  noise_0.05: {sensor: {noise_rms: 0.05}, realizations: 10}
  noise_0.1: {sensor: {noise_rms: 0.1}}
  noise_0.2: {sensor: {noise_rms: 0.2}, realizations: 10}

  both_0.1: {sensor: {unseen_rms: 0.1, noise_rms: 0.1}}

  # The error's size is fitted from the frames.
  unseen_0.1_fitted: {sensor: {unseen_rms: 0.1, fit_rms: true}, estimators: [exact], realizations: 30}
  noise_0.1_fitted: {sensor: {noise_rms: 0.1, fit_rms: true}, estimators: [exact], realizations: 30}

  # The unseen phase lingers for 10 frames.
  unseen_0.1_slow: {sensor: {unseen_rms: 0.1, coherence_frames: 10}, estimators: [exact], realizations: 50}

  # The sensor is blind to the turbulence above 12 cycles per pupil.
  blind_12: {sensor: {sensed_cycles: 12}, realizations: 10}

  # 0.5 rad rms of aberration over 33 Zernikes, from a cold start.
  large_aberration:
    sensor: {unseen_rms: 0.1}
    realizations: 5
    aberration:
      modes: [{zernike: {first: 4, last: 36}}]
      truth: [
        0.014, -0.014, 0.070, 0.011, -0.058, 0.039, 0.142, 0.103, -0.076, -0.137, -0.068, 0.004,
        -0.253, -0.024, -0.135, -0.080, -0.059, -0.034, 0.045, 0.113, -0.014, 0.148, -0.072, 0.038,
        0.098, 0.010, -0.081, -0.100, -0.050, 0.024, -0.110, -0.023, -0.017,
      ]
