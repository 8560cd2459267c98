"""What the Snakemake rules run, and the run around them. It holds no statistics.

Jobs build in the survey's hidden workspace, and a last job installs what they made. Every job
starts a new Python, so these modules import a stage only inside the step that needs it.
"""
