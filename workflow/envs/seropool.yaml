# Jobs run in the Python that runs Snakemake, because the Snakefile itself imports seropool.
# To get that Python from conda: create this environment, then `pip install .` in a checkout.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - pip
