# conda env create -f environment.yml
name: kvwave-nb
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - dask>=2024.8
  - distributed>=2024.8
  - hatchling>=1.27
  - hypothesis>=6.100
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - mypy>=1.11
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - pytest>=8.0
  - pyyaml>=6.0
  - ruff>=0.6
  - scipy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - playwright>=1.45
      - --editable .
