# conda env create -f environment.yml
# conda supplies Python and make; the packages are the pins that `make` installs.
name: tep
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - make
  - pip
  - pip:
      - -r requirements.lock
      - -e .
