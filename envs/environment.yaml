# The dependencies, for conda. Install the package itself after it:
#   conda env create --file envs/environment.yaml
#   conda activate millispeckle
#   pip install --no-deps .
name: millispeckle
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - pip
  - astropy-base >=6.1
  - cftime >=1.6.4
  - h5py >=3.12.1
  - jinja2 >=3.1
  - llvmlite >=0.43
  - matplotlib-base >=3.9
  - netcdf4 >=1.7.2
  - numba >=0.60
  - numpy >=2.0
  - pandas >=2.2.2
  - pillow >=10.4
  - psutil >=6.0
  - pydantic >=2.12
  - pyyaml >=6.0.1
  - rich >=13.7
  - scipy >=1.13
  - threadpoolctl >=3.5
  - tifffile >=2024.8.30
  - tqdm >=4.66
  - xarray >=2024.10
  - pip:
      - snakemake[reports] >=9.27,<10
      - snakemake-interface-logger-plugins >=2.1
