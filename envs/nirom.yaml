# The environment that the rules name, for `snakemake --sdm conda`. A test holds it to requirements.txt.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - cloudpickle==3.1.3
      - h5py==3.16.0
      - Jinja2==3.1.6
      - jsonschema==4.26.0
      - llvmlite==0.50.0
      - loky==3.7.0
      - matplotlib==3.11.2
      - netCDF4==1.7.6
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - platformdirs==4.16.0
      - psutil==7.2.2
      - pysindy==2.1.0
      - PyYAML==6.0.5
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - seaborn==0.13.2
      - snakemake==9.27.2
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - xarray==2026.9.0
