# Ipopt and its Python binding, which has no official wheels. The rest comes from pyproject.toml.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - cyipopt>=1.6.1
