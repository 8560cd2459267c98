"""Snakemake's options for `--profile`."""

import re
import shutil
import subprocess
from pathlib import Path

from seropool.errors import ConfigError

_NO_ACCOUNTING = re.compile(r"AccountingStorageType\s*=\s*(accounting_storage/none|\(null\))")


def profile_options(profile: str, workflow: Path) -> list[str]:
    """Turn `--profile` into Snakemake's options.

    `profile` is a path, the name of one of ours, or a name for Snakemake to look up.
    """
    given, ours = Path(profile), workflow / "profiles" / profile
    if given.is_file() or any(given.glob("*.yaml")):
        # Snakemake starts in the survey folder, so the path must not stay relative.
        return ["--profile", str(given.absolute())]
    if not ours.is_dir():
        return ["--profile", profile]
    return ["--profile", str(ours), *(_slurm_options() if profile == "slurm" else [])]


def _slurm_options() -> list[str]:
    if not (shutil.which("sbatch") and shutil.which("scontrol")):
        raise ConfigError(
            "Slurm's commands are not on PATH. Run on a login node, or leave out --profile."
        )
    cluster = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True)
    if cluster.returncode:
        raise ConfigError(
            "Slurm does not answer here. Run on a login node, or leave out --profile. "
            f"scontrol says: {cluster.stderr.strip()}"
        )
    # Snakemake asks `sacct` about jobs, and waits for ever if the cluster keeps no accounts.
    if _NO_ACCOUNTING.search(cluster.stdout):
        return ["--slurm-status-command", "squeue", "--slurm-no-account"]
    return []
