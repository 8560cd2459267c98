# `seropool run --profile slurm`. To name an account or a partition, see docs/cluster.md.
executor: slurm
jobs: 50
local-cores: 1

# Each retry doubles a job's memory and time.
retries: 2

# Most jobs take seconds, so ask after them early.
slurm-init-seconds-before-status-checks: 10

# Seconds for a node's files to show on a shared file system.
latency-wait: 60

nolock: true
rerun-incomplete: true
