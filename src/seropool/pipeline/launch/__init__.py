"""`seropool run`: starting Snakemake, and turning its log into progress lines."""
