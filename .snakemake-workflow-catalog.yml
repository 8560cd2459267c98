usage:
  mandatory-flags:
    desc: >-
      Install seropool into the environment that runs Snakemake (`pip install .` in a checkout),
      and put lab files in `data/inbox/`. No flag is needed.
    flags: ""
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: false
