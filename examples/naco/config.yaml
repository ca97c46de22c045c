# β Pictoris from NACO at the VLT, with no sensor's record. docs/studies/naco.md says where to get the three
# files, and what comes out. With them in data/ beside this file:
#
#   millispeckle run config.yaml

experiments:
  beta_pic:
    observed: data/naco_betapic_cube.fits
    psf: {path: data/naco_betapic_psf.fits, scale: 764939.6}    # the file is normalised; this is the star's flux
    rotation: {path: data/naco_betapic_pa.fits, units: deg, sign: -1}
    wavelength_nm: 3800
    pupil: {diameter_m: 8.2}
    camera: {plate_scale_mas: 27.19, star: {x: 51, y: 51}}
    scan: {}
    astrometry: {epoch_mjd: 56324, north_deg: 104.39}           # the files hold neither the date nor north
    injection: {separations: [2.5, 4, 7, 11]}
