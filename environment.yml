# conda env create -f environment.yml && conda activate crlib && jupyter lab
name: crlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
      - jupyterlab
