"""What each Snakemake rule runs, and how the jobs are planned."""
