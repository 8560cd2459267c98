# What plain `snakemake` uses. The Snakefile takes a lock that ends with the run; Snakemake's own
# would outlive a killed one.
cores: all
nolock: true
rerun-incomplete: true
